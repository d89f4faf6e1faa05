"""Why one of the agent's requests did not go as it should, and what cures that."""

from forecache_client.edge.attached.sent import why_not_stored
from forecache_client.edge.filling.connection import Reply
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.settings import Settings
from forecache_client.traffic.nginx.blocks import Block
from forecache_client.traffic.statuses import HITS, MISSES


def not_logged(settings: Settings) -> str:
    return (
        f"{settings.agent_url} answered, but the request is not in {settings.log}. --agent-url must be the cache's own "
        "port, and --log its unbuffered log of this location, in the format for attaching"
    )


def not_through_cache(line: Entry, location: Block | None = None) -> str | None:
    if line.cache_status in (*HITS, *MISSES):
        return None
    if bypass := line.cache_status and location and location.cache_setting("cache_bypass"):
        return f"it bypasses the cache: see {bypass.name} at {bypass.place}"
    if line.cache_status:
        return "it bypasses the cache: see proxy_cache_bypass, or what the VCL passes"
    return f"it goes through no cache: {location or 'its location'} needs proxy_cache"


def not_stored(reply: Reply, location: Block | None) -> str:
    def setting(name: str) -> str:
        found = location and location.cache_setting(name)
        return f"`{found.name} {' '.join(found.args)}` at {found.place}" if found else ""

    cause = why_not_stored(reply) or (": it has Vary: *" if reply.header("vary") == "*" else "")
    ignored = setting("ignore_headers").lower()
    if cause and ("set-cookie" if "cookie" in cause else "vary" if "Vary" in cause else "cache-control") not in ignored:
        return f"the reply is not stored{cause}. Change that at the origin, or have the server ignore the header"
    if blamed := (setting("buffering") if " off`" in setting("buffering") else setting("no_cache")):
        return f"the reply is not stored: see {blamed}"
    if not (reply.header("cache-control") or reply.header("expires") or setting("cache_valid")):
        return "the reply is not stored: it gives no lifetime. Send Cache-Control: max-age, or set proxy_cache_valid"
    blamed = setting("cache_min_uses") or setting("cache_valid") or "proxy_cache_valid or the VCL"
    return f"the reply is not stored, or expires at once: see its Cache-Control, {blamed}, and the server's error log"


def costly_touch(reply: Reply, line: Entry) -> str | None:
    if line.hit and not line.reached_origin and not line.is_refreshed:
        return None
    return (
        f"a touch of a cached object was answered with {reply.status} and logged as {line.cache_status or 'uncached'}. "
        "The server must not pass on a request with If-None-Match, nor have a header or a cookie in its key"
    )
