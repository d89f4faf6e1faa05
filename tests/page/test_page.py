"""The status page, in Chromium."""

from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from forecache.demo import run_demo
from servers import Redis, Service, eventually, settled_owner

ADMIN = "an-admin-secret"
ONE_CACHE = {"caches": {"edge": {"capacity": "10MB"}}, "slot": {"manual": True}}
HOSTILE = [
    "<img src=x onerror=document.title='owned'>",
    "\"'></button><script>document.title='owned'</script>",
    "/a b&object=c#d?e=%41+/",
    "line\nbreak \u202e txet",
    "__proto__",
    "w" * 2000,
]


def sees(page, selector, *texts):
    """Moves the page's clock on while it waits, so that the next update comes sooner."""

    def shown():
        if page.locator(selector).is_visible() and all(text in page.text_content(selector) for text in texts):
            return True
        # A call that is under way would time out.
        if len(page.ended) == len(page.calls):
            page.clock.fast_forward(2000)
        return False

    try:
        eventually(shown, 40)
    except AssertionError:
        pytest.fail(f"{selector} lacks one of {texts}: {page.inner_text('body')}")


def column(page, section, number=0):
    return page.locator(f"{section} tbody tr > :nth-child({number + 1})")


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    return page.evaluate("document.documentElement.scrollWidth") <= 360


def play(deployment, rows):
    deployment.send("requests", {"requests": rows})
    deployment.send("slots")


def sign_in(page, token):
    expect(page.get_by_label("Token")).to_be_focused()
    page.keyboard.type(token)
    page.keyboard.press("Enter")


def test_from_nothing_to_the_demos_figures_by_keyboard(page, tokenless):
    reply = page.goto(tokenless.url)
    assert "default-src 'none'" in reply.headers["content-security-policy"]
    sees(page, "#begin", "No deployments yet", f"forecache demo --url {tokenless.url}")
    assert fits_a_phone(page)

    run_demo(tokenless.url, "demo", 2)
    page.goto(tokenless.url + "/#")
    sees(page, "#deployments", "demo-video", "The model's figures")
    assert fits_a_phone(page)
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    stats = tokenless.deployment("demo").get("stats", exact=True)
    sees(page, "#helping", ", in the model.", f"{stats['hit_ratio']:.1%}", f"{stats['lru_hit_ratio']:.1%}")
    sees(page, "#sources", "recsys", f"{stats['sources']['recsys']['accuracy']:.1%}")
    sees(page, "#regret", "No budget is set")
    sees(page, "#edges", "ams, fra No agent")
    curve = tokenless.deployment("demo").get("capacity")["curve"]
    sees(page, "#capacities", *(f"{point['hit_ratio']:.1%}" for point in curve))

    expect(column(page, "#contents")).to_have_count(10)
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    page.get_by_label("Order").select_option("requests")
    held = tokenless.deployment("demo").get("contents", cache="fra", sort="requests", group="prefix", limit=20)
    names = [group["group"] for group in held["groups"]]
    expect(column(page, "#contents")).to_have_text(names[:10])
    page.get_by_role("button", name="Next").press("Enter")
    expect(column(page, "#contents")).to_have_text(names[10:])
    page.get_by_label("Object id").fill(names[0])
    page.keyboard.press("Enter")
    sees(page, "#explanation", tokenless.deployment("demo").get("explain", object=names[0])["caches"]["fra"]["reason"])
    assert fits_a_phone(page)

    page.goto(tokenless.url + "/#demo-video")
    sees(page, "#sources", "Read-ahead", "in force", "The model")
    expect(page.locator("#explanation")).to_be_empty()
    page.goto(tokenless.url + "/#absent")
    sees(page, "#trouble", "no deployment")


def test_it_shows_the_edges_own_figures_and_updates_without_disturbing_the_reader(page, tokenless):
    cdn = tokenless.deployment("cdn")
    cdn.put(ONE_CACHE | {"budget": {"per_slot": 5}, "edge_timeout_seconds": 600})
    cdn.send("titles", {"titles": {"The film": ["/vod/1/a.ts"]}})
    cdn.send("edges/edge", {"mode": "live", "fill_failures": 3, "failed": {"/vod/gone.ts": "status 404"}})
    files = {"/vod/1/a.ts": 2e6, "/vod/2/a.ts": 1e6}
    # LRU misses each file once, and this edge misses half of the time.
    rows = [{"object": name, "size": size, "hit": turn % 2 == 1} for turn in range(100) for name, size in files.items()]
    play(cdn, rows)
    page.goto(tokenless.url)
    sees(page, "#helping", "No. The edges' hit ratio is 49.0 points below an LRU's", "As the edges saw it", "150\xa0MB")
    sees(page, "#edges", "edge Live, but fills are failing", "Failed fills3", "/vod/gone.ts", "status 404")
    sees(page, "#helping", "Needs attention", cdn.get("verdict")["attention"][0]["message"])
    sees(page, "#regret", "Storage budget Kept", "0 spent of 5 allowed")

    page.locator("#contents").get_by_role("button", name="/vod/").click()
    expect(column(page, "#contents")).to_have_text(["/vod/1/", "/vod/2/"])
    expect(column(page, "#contents", 2)).to_have_text(["2 MB", "1 MB"])
    page.get_by_label("Show").select_option("title")
    expect(column(page, "#contents")).to_have_text(["The film", "In no title"])

    search, failed = page.get_by_label("Object id"), page.get_by_role("button", name="/vod/gone.ts")
    for focused, requests in ((search, 400), (failed, 600)):
        search.fill("/half-typ")
        focused.focus()
        cdn.send("edges/edge", {"mode": "live", "fills": requests, "failed": {"/vod/gone.ts": f"after {requests}"}})
        play(cdn, rows)
        sees(page, "#sections", f"{requests} requests in the last", f"after {requests}")
        expect(focused).to_be_focused()
        expect(search).to_have_value("/half-typ")

    cdn.send("edges/edge", {"mode": "shadow"})
    sees(page, "#sections", "No agent is steering.", "edge Shadow mode")


def test_faults_controls_parts_and_unscored_requests_are_shown(page, tokenless):
    cdn, lru = tokenless.deployment("cdn"), {"capacity": "10MB", "reactive": 1}
    document = ONE_CACHE | {"caches": {"edge": lru, "old": lru}, "log_ids": {"slice": 4096}}
    cdn.put(document).raise_for_status()
    cdn.send("prices", {"prices": {"edge": 1e-6, "old": 1e-6}})
    tokenless.deployment("other").put(ONE_CACHE)
    cdn.send("titles", {"titles": {"The film": ["/film", "/extra"]}})
    cdn.send("objects", {"objects": [{"object": "/film", "size": 4000}]})
    ids = ["/film#slice=0", "/film#slice=1", "/page", "/page#vary=gzip,br|"]
    cdn.send("requests", {"requests": [{"object": name, "size": 1000, "location": "edge", "ttl": 600} for name in ids]})
    cdn.send("edges/edge", {"mode": "live", "failed": {"/gone": "status 502"}})
    page.goto(tokenless.url)
    sees(page, "#deployments", "4 requests came in the open slot", "fills failing", "status 502")
    cdn.send("slots")
    cdn.put(document | {"budget": {"per_slot": 50}}).raise_for_status()
    cdn.send("slots")
    cdn.send("controls", {"freeze": True, "drain": ["old"]})
    sees(page, "#deployments", "Plan frozen", "old drained")
    assert page.locator("#deployments .badge.good").count() == 0

    page.get_by_role("link", name="cdn").click()
    sees(page, "#settings", "Plan frozen", "old drained")
    sees(page, "#regret", "Kept", "20 spent of 50", "Another 20 was spent without a budget", "overspending, is 0")
    page.get_by_label("Show").select_option("title")
    page.get_by_role("button", name="The film").click()
    sees(page, "#explanation", "/film4\xa0kBedge: 2\xa0kB (50%)", "/extraNot known")
    page.locator("#explanation").get_by_role("button", name="/film").click()
    sees(page, "#explanation", "separate slices", "/film#slice=1")
    page.get_by_label("Object id").fill("/page")
    page.get_by_role("button", name="Explain").click()
    page.get_by_role("button", name=ids[-1]).click()
    sees(page, "#explanation .subject", ids[-1])
    sees(page, "#explanation", "Lifetime10 minutes", "In the reactive share")
    assert fits_a_phone(page)


def test_tiers_are_shown(page, tokenless):
    cdn, caches = tokenless.deployment("cdn"), {"edge": {"capacity": 0, "parent": "top"}, "top": {"capacity": 9}}
    cdn.put(ONE_CACHE | {"caches": caches}).raise_for_status()
    cdn.send("requests", {"object": ["a"] * 4})
    cdn.send("slots")
    page.goto(tokenless.url)
    sees(page, "main", "edge below top", "parents served 75")


def test_hostile_ids_and_names_stay_text(page, tokenless):
    markup, script = HOSTILE[:2]
    odd = tokenless.deployment("odd")
    odd.put(ONE_CACHE | {"caches": {markup: {"capacity": 100}, "__proto__": {"capacity": 1}}}).raise_for_status()
    odd.send("titles", {"titles": {script: HOSTILE}})
    odd.send("predictions", {"source": script, "predictions": [{"object": markup}], "ttl_slots": 9})
    odd.send(f"edges/{markup}", {"mode": "live", "paused": script, "failed": dict.fromkeys(HOSTILE, markup)})
    play(odd, [{"object": name, "location": markup} for name in HOSTILE * 3])
    page.goto(tokenless.url)
    sees(page, "#edges", *HOSTILE)
    sees(page, "#sources", script, "Chance by rank: ", "Hits won")
    page.get_by_label("Show").select_option("title")
    sees(page, "#contents", script)
    page.get_by_label("Show").select_option("Objects")
    sees(page, "#contents", *HOSTILE)
    for index, name in enumerate(HOSTILE):
        page.locator("#edges button").nth(index).press("Enter")
        expect(page.locator("#explanation .subject")).to_have_js_property("textContent", name)
    assert (page.title(), page.locator("main :is(img, script)").count()) == ("odd · forecache", 0)
    assert fits_a_phone(page)


@pytest.fixture
def guarded(tmp_path):
    """A replica that needs a token, and that does not own the deployment `ours`."""
    with Redis(tmp_path) as store, ExitStack() as stack:
        environment = {"FORECACHE_ADMIN_TOKEN": ADMIN}
        replicas = [stack.enter_context(Service(tmp_path, store.url, environment=environment)) for _ in range(2)]
        for replica in replicas:
            replica.connect(replica.port, ADMIN)
        for name in ("theirs", "ours"):
            replicas[0].deployment(name).put(ONE_CACHE)
            owner = settled_owner(store.url, name)
            play(replicas[0].deployment(name), [{"object": f"/{name}"}])
        (other,) = (replica for replica in replicas if replica.url != owner)
        yield other


def test_tokens_are_obeyed_on_any_replica(page, guarded):
    ours = guarded.deployment("ours")
    reader, edge = (ours.post("tokens", {"role": role}).json() for role in ("reader", "edge"))

    page.goto(guarded.url)
    sign_in(page, "wrong")
    sees(page, "#sign-in", "does not know this token")
    sign_in(page, edge["token"])
    sees(page, "#sign-in", "may not read")
    sign_in(page, ADMIN)
    expect(page.locator("#deployments h2")).to_have_text(["ours", "theirs"])
    page.get_by_role("link", name="theirs").click()
    sees(page, "#contents", "/theirs")
    page.get_by_role("button", name="Sign out").click()

    sign_in(page, reader["token"])
    sees(page, "#contents", "/ours")
    sees(page, "#capacities", "today")
    page.get_by_role("link", name="Deployments").click()
    expect(page.locator("#deployments h2")).to_have_text(["ours"])
    assert "theirs" not in page.content()

    guarded.http.delete(f"{ours.path}/tokens/{reader['id']}")
    sees(page, "#sign-in", "revoked")
    assert not [call.url for call in page.calls if reader["token"] in call.url or ADMIN in call.url]
    assert page.evaluate("[sessionStorage.length, localStorage.length, document.cookie]") == [0, 0, ""]


def test_it_says_when_the_service_is_away_and_recovers_by_itself(page, tokenless):
    cdn = tokenless.deployment("cdn")
    cdn.put(ONE_CACHE)
    play(cdn, [{"object": "/a", "count": 120}])
    page.goto(tokenless.url)
    sees(page, "#sections", "120 requests in the last", "/a")
    page.get_by_label("Object id").fill("/half-typ")

    tokenless.stop()
    sees(page, "#trouble", "not answering", "keeps trying")
    sees(page, "#sections", "120 requests in the last", "/a")

    tokenless.start()
    play(cdn, [{"object": "/b", "count": 150}])
    sees(page, "#sections", "270 requests in the last", "/b")
    expect(page.locator("#trouble")).to_be_empty()
    expect(page.get_by_label("Object id")).to_be_focused()
    expect(page.get_by_label("Object id")).to_have_value("/half-typ")


def test_only_the_pages_own_files_are_served(tokenless):
    paths = ("/page/main.js", "/page/%2e%2e/app.py", "/page/views")
    assert [tokenless.http.get(path).status_code for path in paths] == [200, 404, 404]
