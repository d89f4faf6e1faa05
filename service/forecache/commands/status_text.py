"""A deployment's status, as lines for a person."""

from collections.abc import Iterator
from typing import Any

from forecache.commands.survey import Status
from forecache.commands.terminal import UNKNOWN, counts_bytes, number, percent, size, table
from forecache.phrases import chances, count, duration, some

BASES = {
    "edges": "These are as the edges saw them, beside a simulated LRU of the same size on the same requests.",
    "model": "No edge reports its hits, so these are what the plans would give if every edge held them exactly.",
}


def overview(statuses: dict[str, Status]) -> Iterator[str]:
    if not statuses:
        yield "There are no deployments. Create one with `forecache apply NAME FILE`, or try `forecache demo`."
        return
    read = {name: status for name, status in statuses.items() if "error" not in status}
    heading = "Deployment", "Over", "Seen by", "Requests", "Hits", "LRU's", "Origin against LRU", "Edges up", "Helping?"
    rows = [(*_overview_row(status), status["helping"]["headline"]) for status in read.values()]
    yield from table([heading, *rows], text_columns=(0, 1, 2, 8))
    faults = [
        f"  {name}: {fault}"
        for name, status in statuses.items()
        for fault in (status["attention"] if name in read else [status["error"]])
    ]
    if faults:
        yield from ("", "Needs attention:", *faults)
    yield from ("", "`forecache status DEPLOYMENT` shows more.")


def details(status: Status) -> Iterator[str]:
    in_bytes, policy = counts_bytes(status["configuration"]), status["configuration"]["policy"]["name"]
    sums = (
        count(status["requests"], "request"),
        count(status["objects"], "object"),
        count(status["slots"], "closed slot"),
    )
    yield f"{status['name']}: policy {policy}, {', '.join(sums)}"
    sections = (
        [f"Is it helping? {status['helping']['headline']} {status['helping']['reason']}".rstrip()],
        ["Needs attention:", *(f"  {fault}" for fault in status["attention"])] if status["attention"] else [],
        [*_against_lru(status, in_bytes), *_remarks(status)],
        [*_regret(status), *_budgets(status), *_read_ahead(status["read_ahead"], in_bytes), *_controls(status)],
        _sources(status["sources"]),
        _lists(status["sources"], in_bytes),
        _caches(status, in_bytes),
        _capacities(status["capacity"], in_bytes),
    )
    for section in filter(None, sections):
        yield from ("", *section)


def _overview_row(status: Status) -> tuple[str, ...]:
    edges = status["edges"].values()
    up = f"{sum(edge['up'] for edge in edges)} of {len(edges)}" if edges else UNKNOWN
    if not (period := status["last_hour"] or status["lifetime"]):
        return status["name"], UNKNOWN, UNKNOWN, number(status["requests"]), UNKNOWN, UNKNOWN, UNKNOWN, up
    hits = number(period["requests"]), percent(period["hit_ratio"]), percent(period["lru_hit_ratio"])
    return status["name"], _span(period), period["basis"], *hits, _origin_change(period), up


def _span(period: dict[str, Any]) -> str:
    return f"last {duration(period['seconds'])}" if "seconds" in period else "all time"


def _origin_change(period: dict[str, Any]) -> str:
    lru = period["lru_origin_bytes"]
    return f"{period['origin_bytes'] / lru - 1:+z.1%}" if lru > 0 else UNKNOWN


def _against_lru(status: Status, in_bytes: bool) -> list[str]:
    periods = [period for period in (status["last_hour"], status["lifetime"]) if period]
    if not periods:
        return ["There is nothing to compare with an LRU until a slot with requests has closed."]
    rows = [("Against an LRU", "Requests", "Hits", "LRU's", "Gain", "From origin", "LRU's", "Change")]
    for period in periods:
        gain = f"{100 * (period['hit_ratio'] - period['lru_hit_ratio']):+z.1f} points"
        hits = percent(period["hit_ratio"]), percent(period["lru_hit_ratio"]), gain
        origin = size(period["origin_bytes"], in_bytes), size(period["lru_origin_bytes"], in_bytes)
        rows.append((_span(period), number(period["requests"]), *hits, *origin, _origin_change(period)))
    if len({period["basis"] for period in periods}) == 1:
        return [*table(rows), BASES[periods[0]["basis"]]]
    return [*table(rows), "The first row is what the plans would give, and the second is as the edges saw it."]


def _remarks(status: Status) -> Iterator[str]:
    if status["late_requests"]:
        yield f"In all, {count(status['late_requests'], 'request')} came too late to score."
    if status.get("midgress_byte_ratio"):
        served, taken = percent(status["parent_hit_ratio"]), percent(status["midgress_byte_ratio"])
        yield f"In the model, parents served {served} of the requests, and sent down {taken} of the bytes requested."
        yield "Origin bytes are those that leave the last tier, going by the share that the model's parents pass on."
    if status["expired"]:
        expired = f"{count(status['expired'], 'request')} found an expired copy"
        yield f"In the model, {expired}, and {number(status['revalidated'])} of them took no body from the origin."


def _regret(status: Status) -> Iterator[str]:
    if status["regret"] is None:
        yield "Regret: not known yet. It is solved in the background."
    else:
        bound = (
            "" if status["regret_bound"] is None else f", against a proven bound of {number(status['regret_bound'])}"
        )
        ahead = " The plans have beaten the best fixed plan." if status["regret"] < 0 else ""
        yield f"Regret: {number(status['regret'])} since slot {status['regret_since_slot']:,}{bound}.{ahead}"


def _budgets(status: Status) -> Iterator[str]:
    for name, account in status["budgets"].items():
        over = f", {number(account['excess'])} over" if account["excess"] else ""
        yield f"Budget for {name}: {number(account['budgeted_spend'])} spent of {number(account['allowance'])}{over}."
    if status["spend"] and "storage" not in status["budgets"]:
        yield f"Storage: {number(status['spend'])} spent, with no budget."


def _read_ahead(figures: dict[str, Any] | None, in_bytes: bool) -> Iterator[str]:
    if figures and figures["fetches"]:
        fetched = f"{count(figures['fetches'], 'object')} fetched, {percent(figures['accuracy'])} of them used"
        wasted = f"{size(figures['wasted_bytes'], in_bytes)} fetched in vain"
        yield f"Read-ahead, in the model: {fetched}, {count(figures['hits'], 'hit')}, {wasted}."
    else:
        yield f"Read-ahead: {'on, with nothing fetched yet' if figures else 'off'}."


def _controls(status: Status) -> Iterator[str]:
    controls = status["controls"]
    for state, objects in (("pinned", "pins"), ("banned", "banned")):
        rules = [f"the prefix {prefix}" for prefix in controls[f"{state}_prefixes"]]
        rules += [f"the title {title}" for title in controls[f"{state}_titles"]]
        if listed := [*rules, *controls[objects]]:
            yield f"{state.capitalize()}: {some(listed)}"
    if controls["frozen"]:
        yield "The plan is frozen."


def _sources(sources: dict[str, Any]) -> list[str]:
    rows = [
        (
            name,
            number(source["predicted"]),
            percent(source["accuracy"]),
            number(source["weight"]),
            number(source["silent_slots"]),
        )
        for name, source in sources.items()
    ]
    return table([("Source", "Predicted", "Came true", "Weight", "Silent slots"), *rows]) if rows else []


def _lists(sources: dict[str, Any], in_bytes: bool) -> list[str]:
    rows = [
        (name, number(source["hits"]), size(source["fetch_bytes"], in_bytes), chances(source["chance_by_rank"]))
        for name, source in sources.items()
        if source["chance_by_rank"]
    ]
    return table([("Lists of", "Hits won", "Fetched", "Chance by rank"), *rows], text_columns=(0, 3)) if rows else []


def _caches(status: Status, in_bytes: bool) -> list[str]:
    rows = [("Cache", "Edge", "Capacity", "Held", "Missing", "Fills", "Filled", "Failed fills", "Read ahead")]
    for name, cache in status["configuration"]["caches"].items():
        edge, written = status["edges"].get(name, {}), cache["capacity"]
        states = {
            "shadow": cache.get("shadow"),
            "paused": edge.get("paused"),
            "drained": name in status["controls"]["drained"],
        }
        state = dict.fromkeys([edge.get("standing", "no agent"), *filter(states.get, states)])
        capacity = written if isinstance(written, str) else size(written, in_bytes)
        held = size(edge.get("bytes"), in_bytes), number(edge.get("missing"))
        fills = number(edge.get("fills")), size(edge.get("fill_bytes"), in_bytes), number(edge.get("fill_failures"))
        label = f"{name}, below {cache['parent']}" if cache.get("parent") else name
        rows.append((label, ", ".join(state), capacity, *held, *fills, number(edge.get("read_ahead_fetches"))))
    return table(rows, text_columns=(0, 1))


def _capacities(estimate: dict[str, Any], in_bytes: bool) -> list[str]:
    if not estimate["requests"]:
        return []
    rows = [("Disk", "Capacity", "LRU's hits", "LRU's byte hits", "")]
    for point in estimate["curve"]:
        remarks = ["rough"] * point["rough"] + ["not filled yet, so it may give more"] * (not point["filled"])
        scale = "as it is" if point["factor"] == 1 else f"{point['factor']:g} times"
        capacity = size(point["capacity"], in_bytes and estimate["unit"] != "objects")
        rows.append(
            (scale, capacity, percent(point["hit_ratio"]), percent(point["byte_hit_ratio"]), "; ".join(remarks))
        )
    return [
        *table(rows, text_columns=(0, 4)),
        f"These are estimates from the last {count(estimate['requests'], 'request')}.",
    ]
