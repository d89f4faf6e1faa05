"""The table of configurations. A row runs on each server for which it has lines, which may be none: `nginx=""`."""

from dataclasses import dataclass, field

from edge.twin import scenes as s
from edge.twin.media_origin import BUCKET, OPERATORS_TOKEN

PAGE, OTHER_PAGE = "https://www.example.org", "https://embed.example.net"


@dataclass(frozen=True)
class Site:
    # They follow `opening`, all at once.
    scenes: tuple = ()
    # These come before it, when the agent has seen no viewer.
    first: tuple = ()
    # Lines in nginx's `location /`, and subroutines of VCL. None leaves that server out.
    nginx: str | None = ""
    varnish: str | None = ""
    # nginx's proxy_cache_key, or None for its default; the path in its proxy_pass; and whether it speaks TLS.
    key: str | None = "$host$uri"
    upstream_path: str = ""
    tls: bool = False
    capacity: int = 64 << 20
    # The configuration of an nginx between each twin and the origin.
    shield: "Site | None" = None
    # The deployment's log_ids.
    ids: dict = field(default_factory=lambda: {"host": True})
    hosts: tuple = ("cdn.example",)
    # The `Origin`s that viewers send.
    pages: tuple = (None, PAGE, OTHER_PAGE)
    # Where viewers carry the token that the origin checks: "query", "cookie" or "authorization".
    tokens: str | None = None
    credentials: tuple = ("--fill-query", f"token={OPERATORS_TOKEN}")
    # What the origin allows to a request with `Origin`: "*" or "echo". It sends no Vary but the one that is given.
    cors: str | None = None
    gzip: bool = False
    vary: str | None = None
    # False where the agent cannot ask as a viewer did, or must not guess.
    reads_ahead: bool = True
    # The servers on which the row is part of `make test`.
    quick: tuple = ()


def on_nginx(scenes, lines="", **more):
    return Site(scenes, nginx=lines, varnish=None, **more)


def on_varnish(scenes, vcl, **more):
    return Site(scenes, nginx=None, varnish=vcl, **more)


USUAL = (s.on_demand, s.pins, s.purges)
PAYWALL = (s.on_demand, s.free_viewers, s.predicted_paid_files)
PREMIERES = (s.predicted_before_upload, s.pinned_before_upload)
KEEPS_ERRORS = {
    "nginx": "proxy_cache_valid 403 404 10m;",
    "varnish": "sub vcl_backend_response { if (beresp.status >= 400) { set beresp.ttl = 10m; return (deliver); } }",
}
CHECKS_TOKENS = {
    "nginx": 'if ($arg_token !~ "^(paid|free|operator)-") { return 403; }',
    "varnish": 'sub vcl_recv { if (req.url !~ "token=(paid|free|operator)-") { return (synth(403)); } }',
}
REWRITES = {
    "nginx": f"rewrite ^ {BUCKET}$uri break;",
    "varnish": f'sub vcl_recv {{ set req.url = "{BUCKET}" + req.url; }}',
}
SLICES = {
    "lines": "slice 64k; proxy_set_header Range $slice_range;",
    "key": "$host$uri$slice_range",
    "ids": {"host": True, "slice": "64KiB"},
}
VARIES = {"cors": "echo", "gzip": True, "vary": "Origin, Accept-Encoding", "pages": (PAGE, OTHER_PAGE)}
WHOLE_URL = "sub vcl_hash { hash_data(req.url); hash_data(req.http.host); return (lookup); }"
IN_HEADER = ("--fill-header", f"X-Token: {OPERATORS_TOKEN}")
STALE = "proxy_cache_revalidate on; proxy_cache_background_update on; proxy_cache_use_stale updating;"
SHIELD = Site(nginx="proxy_cache_valid 404 10m;")
TELLING_SHIELD = Site(nginx=f"{SHIELD.nginx} add_header X-Cache $upstream_cache_status always;")
SMALL = 2 << 20

SITES = {
    "video-site": Site(
        (*PAYWALL, s.hints, s.echoes, s.pins, s.purges, s.live_in_place, s.predicted_before_upload),
        **REWRITES,
        **VARIES,
        tokens="query",
        quick=("nginx", "varnish"),
    ),
    "plain": Site((*USUAL, s.ranges)),
    "slow-origin": Site((s.purge_during_a_fetch,)),
    "two-hosts": Site(USUAL, hosts=("cdn.example", "static.example")),
    "default-key": on_nginx(USUAL, key=None, ids={}),
    "method-in-key": on_nginx(USUAL, key="$request_method$host$request_uri"),
    "tls": on_nginx(USUAL, key="$scheme://$host$uri$is_args$args", tls=True),
    "token-in-key": Site((*PAYWALL, s.purges), varnish=WHOLE_URL, key="$host$request_uri", tokens="query"),
    "rewrite": Site(USUAL, **REWRITES),
    "path-in-proxy-pass": on_nginx(USUAL, key=None, ids={}, upstream_path=f"{BUCKET}/"),
    "slices": on_nginx((*USUAL, s.ranges), **SLICES),
    "slices-tokens-cors": on_nginx((s.ranges, s.free_viewers), **SLICES, tokens="query", cors="*", quick=("nginx",)),
    "vary": Site(USUAL, **VARIES),
    "gzip-without-vary": Site((s.on_demand,), gzip=True),
    "gzip-at-the-edge": on_varnish(USUAL, "sub vcl_backend_response { set beresp.do_gzip = true; }"),
    "cors-without-vary": Site((s.on_demand, s.ranges), cors="*"),
    "cors-for-one-page": Site(USUAL, cors="echo", pages=(PAGE,)),
    "cors-before-any-viewer": Site(first=(s.early_pins,), cors="*", pages=(PAGE,)),
    "tokens": Site((*PAYWALL, s.hints, s.pins), tokens="query"),
    "tokens-vary": Site((*PAYWALL, s.purges), **VARIES, tokens="query"),
    "tokens-echoed": Site((s.echoes,), tokens="query"),
    "tokens-after-a-purge": Site((s.purged_paid_file,), tokens="query"),
    "tokens-after-expiry": on_nginx((s.expired_paid_files,), tokens="query", capacity=SMALL),
    "tokens-at-the-edge": Site((*USUAL, s.free_viewers, s.echoes), **CHECKS_TOKENS, tokens="query"),
    "operators-header": Site((*PAYWALL, s.hints, s.echoes), tokens="query", credentials=IN_HEADER),
    "cookies": on_nginx((*PAYWALL, s.pins), tokens="cookie", reads_ahead=False),
    "authorization": on_nginx(PAYWALL, KEEPS_ERRORS["nginx"], tokens="authorization", reads_ahead=False),
    "errors-kept": Site((s.on_demand, s.live), **KEEPS_ERRORS),
    "errors-kept-premiere": Site(PREMIERES, **KEEPS_ERRORS),
    "upload-in-place": Site((s.predicted_during_upload, s.pinned_during_upload)),
    "shield": Site((s.on_demand, s.pins, s.live), shield=SHIELD),
    "shield-premiere": Site(PREMIERES, shield=TELLING_SHIELD, reads_ahead=False),
    "head-not-converted": on_nginx(
        (s.on_demand, s.pins, s.churn), "proxy_cache_convert_head off;", capacity=SMALL, quick=("nginx",)
    ),
    "min-uses": on_nginx(USUAL, "proxy_cache_min_uses 2;"),
    "background-updates": on_nginx((s.churn,), STALE, capacity=SMALL),
    "small-cache": Site((s.churn,), capacity=SMALL, tokens="query", cors="*", pages=(PAGE,)),
    "live-in-place": Site((s.on_demand, s.live_in_place)),
    "live-playlists-elsewhere": Site((s.live_with_playlists_elsewhere,)),
    "live-dash-in-place": Site((s.live_dash_in_place,)),
}
