import pytest

from forecache.cli import main
from scenarios import one_cache
from servers import Redis, Service

ADMIN = "an-admin-secret"
VIEWS = ("contents", "titles", "predictions", "history", "capacity")


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def test_tokens_are_scoped_hashed_revocable_and_never_logged(tmp_path):
    with Redis(tmp_path / "redis", "--requirepass", "a-redis-secret") as redis:
        url, environment = redis.url.replace("//", "//:a-redis-secret@"), {"FORECACHE_ADMIN_TOKEN": ADMIN}
        with (
            Service(tmp_path, url, environment=environment) as one,
            Service(tmp_path, url, environment=environment) as two,
        ):
            assert one.http.get("/v1/deployments").status_code == 401
            for name in "ab":
                assert one.deployment(name).put(one_cache(), headers=bearer(ADMIN)).status_code == 201
            made = {
                role: one.deployment("a").post("tokens", {"role": role}, headers=bearer(ADMIN)).json()
                for role in ("edge", "recommender", "reader")
            }

            def statuses(role, method, path, body=None):
                headers = bearer(made[role]["token"])
                return {
                    each.http.request(method, f"/v1/deployments{path}", json=body, headers=headers).status_code
                    for each in (one, two)
                }

            for allowed, call in (
                ({"edge"}, ("POST", "/a/requests", {"object": ["x"]})),
                ({"recommender"}, ("POST", "/a/predictions", {"predictions": []})),
                ({"recommender", "reader"}, ("POST", "/a/availability", {"objects": ["x"]})),
                ({"edge", "reader"}, ("GET", "/a/plan")),
                ({"edge", "reader"}, ("GET", "/a/purges")),
                ({"reader"}, ("GET", "/a/stats")),
                ({"reader"}, ("GET", "")),
                *(({"reader"}, ("GET", f"/a/{view}")) for view in VIEWS),
                (set(), ("PUT", "/a?dry_run=true", one_cache())),
                (set(), ("PUT", "/a", one_cache())),
                (set(), ("POST", "/a/controls", {})),
                (set(), ("POST", "/a/tokens", {"role": "edge"})),
            ):
                assert [statuses(role, *call) for role in made] == [{200 if role in allowed else 403} for role in made]
            assert statuses("reader", "GET", "/b/plan") == statuses("reader", "GET", "/b/contents") == {401}
            for token, names in ((made["reader"]["token"], ["a"]), (ADMIN, ["a", "b"])):
                assert two.http.get("/v1/deployments", headers=bearer(token)).json() == {"deployments": names}

            listing = two.http.get("/v1/deployments/a/tokens", headers=bearer(ADMIN)).text
            revocation = two.http.delete(f"/v1/deployments/a/tokens/{made['edge']['id']}", headers=bearer(ADMIN))
            assert (revocation.status_code, made["edge"]["id"] in listing) == (204, True)
            assert (statuses("edge", "GET", "/a/plan"), statuses("reader", "GET", "/a/plan")) == ({401}, {200})
            assert statuses("edge", "GET", "") == {401}
            redis.kill()
            assert statuses("reader", "GET", "/a/plan") == {200}
            errors = one.deployment("a").post("slots", headers=bearer(ADMIN)).text
    written = (
        b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()) + (listing + errors).encode()
    )
    assert not [
        secret
        for secret in (ADMIN, "a-redis-secret", *(t["token"] for t in made.values()))
        if secret.encode() in written
    ]


def test_it_refuses_to_listen_beyond_loopback_without_a_token(capsys, monkeypatch):
    monkeypatch.delenv("FORECACHE_ADMIN_TOKEN", raising=False)
    assert main(["serve", "--host", "0.0.0.0"]) == 2
    assert "FORECACHE_ADMIN_TOKEN" in capsys.readouterr().err


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://site.example"},
        {"Origin": "null"},
        {"Origin": "http://localhost:1"},
        {"Host": "site.example:8000"},
    ],
)
def test_without_a_token_a_web_page_cannot_write(service, deployment, headers):
    assert deployment.put(one_cache(), headers=headers).status_code == 403
    assert deployment.put(one_cache(), headers={"Origin": service.url}).status_code == 201


def test_past_the_rate_calls_get_429(tmp_path):
    with Service(tmp_path, f"sqlite:///{tmp_path}/state.db", "--rate", 5) as service:
        replies = [service.http.get("/v1/deployments") for _ in range(50)]
        assert [reply.status_code for reply in replies[:5]] == [200] * 5
        refused = next(reply for reply in replies if reply.status_code == 429)
        assert (refused.headers["retry-after"], "5 calls a second" in refused.text) == ("1", True)
        assert service.is_ready()
