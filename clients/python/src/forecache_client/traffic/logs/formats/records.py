"""The formats whose fields have names: JSON, and W3C logs. `names.USUAL_NAMES` has what they share."""

from collections.abc import Collection, Mapping, Sequence

from ...ids import is_url
from .. import urls
from ..entry import BETWEEN_CACHES, Entry
from ..fields import Layout, Record, RecordFormat
from ..tiers import is_false, is_true
from .names import plain, plain_names


def _amend_cloudfront(entry: Entry, record: Record) -> None:
    # The log encodes the URL's own percent signs again.
    entry.target = entry.target.replace("%25", "%")
    entry.site = entry.site[:3]
    # The viewer's Host header is `cs-host` in a real-time log. In a standard one, that is the distribution's name.
    if entry.host.endswith(".cloudfront.net") and (other := record.get("x-host-header")) not in (None, "", "-"):
        entry.host = str(other)
    if record.get("x-edge-result-type") == "Error":
        entry.break_off()
    if entry.status == 206:
        entry.content_range = f"bytes {record.get('sc-range-start')}-{record.get('sc-range-end')}/*"


def _amend_akamai(entry: Entry, record: Record) -> None:
    if not is_url(entry.target):
        entry.target = "/" + entry.target
    if entry.range[:1].isdecimal():
        entry.range = "bytes=" + entry.range
    if entry.cache_status == "MISS" and is_false(record.get("cacheable")):
        entry.cache_status = "HITMISS"


def _amend_google(entry: Entry, record: Record) -> None:
    # Only here: in the log of a cache behind Cloud CDN, these requests are the demand.
    if str(record.get("httpRequest.userAgent")).startswith("Cloud-CDN-Google"):
        entry.skip = BETWEEN_CACHES
    # A field that is false is left out.
    if not entry.hit and is_true(record.get("httpRequest.cacheLookup")):
        entry.cache_status = "MISS"
    elif entry.hit > 0 and is_true(record.get("httpRequest.cacheValidatedWithOriginServer")):
        entry.cache_status = "REVALIDATED"


def _amend_nginx(entry: Entry, record: Record) -> None:
    # It is OK, unless the reply was broken off.
    if record.get("request_completion", "OK") != "OK":
        entry.break_off()


def _unescape_target(entry: Entry, record: Record) -> None:
    """A shipper that parses a text line leaves its escapes as they are."""
    entry.target = urls.unescape(entry.target)


CLOUDFLARE = RecordFormat(
    "Cloudflare",
    marks="ClientRequestURI ClientRequestPath",
    names={
        "target": "ClientRequestURI ClientRequestPath",
        "method": "ClientRequestMethod",
        "status": "EdgeResponseStatus",
        "time": "EdgeStartTimestamp EdgeEndTimestamp",
        "sent": "EdgeResponseBodyBytes EdgeResponseBytes",
        "hit": "CacheCacheStatus",
        "agent": "ClientRequestUserAgent",
        "host": "ClientRequestHost",
        "site": "EdgeColoCode",
    },
    default_status=200,
)
CLOUDFRONT = RecordFormat(
    "CloudFront",
    marks="cs-uri-stem",
    names={
        "time": "timestamp(ms) timestamp_ms",
        "content_length": "sc-content-len",
        # The first says what the cache did even if the client then broke off.
        "hit": "x-edge-response-result-type x-edge-result-type",
        "host": "cs-host x-host-header",
        "site": "x-edge-location",
    },
    amend=_amend_cloudfront,
    extras=("x-edge-result-type", "x-host-header", "sc-range-start", "sc-range-end"),
)
AKAMAI = RecordFormat(
    "Akamai",
    marks="reqTimeSec cliIP isMidgress",
    names={
        "query": "queryStr",
        "time": "reqTimeSec",
        "sent": "bytes totalBytes",
        "content_length": "rspContentLen",
        "client": "cliIP",
        "host": "reqHost",
    },
    amend=_amend_akamai,
    extras=("cacheable",),
)
GOOGLE = RecordFormat(
    "Google Cloud CDN",
    marks="httpRequest.requestUrl cacheLookup cacheFillBytes",
    names={
        "target": "httpRequest.requestUrl",
        "method": "httpRequest.requestMethod",
        "status": "httpRequest.status",
        "sent": "httpRequest.responseSize",
        "hit": "httpRequest.cacheHit",
        "client": "httpRequest.remoteIp",
        "agent": "httpRequest.userAgent",
    },
    amend=_amend_google,
    extras=tuple(
        f"httpRequest.{name} {name}" for name in ("userAgent", "cacheLookup", "cacheValidatedWithOriginServer")
    ),
)
AZURE = RecordFormat(
    "Azure Front Door",
    marks="properties.trackingReference properties.requestUri trackingReference requestUri_s isReceivedFromClient",
    # Log Analytics adds a letter for each column's type.
    names={
        "target": "properties.requestUri requestUri_s",
        "method": "properties.httpMethod httpMethod_s",
        "status": "properties.httpStatusCode httpStatusCode_s httpStatusCode_d",
        "time": "TimeGenerated TimeGenerated[UTC]",
        "sent": "properties.responseBytes responseBytes_s responseBytes_d",
        "hit": "properties.cacheStatus cacheStatus_s",
        "client": "properties.clientIp clientIp_s",
        "agent": "properties.userAgent userAgent_s",
        "site": "properties.pop pop_s",
    },
)
CADDY = RecordFormat(
    "Caddy",
    marks="request.remote_ip request.remote_addr request.proto",
    names={
        "content_length": "resp_headers.Content-Length",
        "content_range": "resp_headers.Content-Range",
        "hit": "resp_headers.Cache-Status resp_headers.X-Cache",
        "client": "request.client_ip request.remote_ip request.remote_addr",
        "agent": "request.headers.User-Agent",
        "range": "request.headers.Range",
    },
)
TRAEFIK = RecordFormat(
    "Traefik",
    marks="DownstreamStatus",
    names={
        "status": "DownstreamStatus",
        "time": "StartUTC StartLocal",
        "sent": "DownstreamContentSize",
        "content_length": "downstream_Content-Length",
        "content_range": "downstream_Content-Range",
        "client": "ClientHost ClientAddr",
        "range": "request_Range",
    },
)
ENVOY = RecordFormat(
    "Envoy",
    marks="response_flags downstream_remote_address x-envoy-origin-path",
    names={"target": "x-envoy-origin-path x-envoy-original-path"},
)
FASTLY = RecordFormat("Fastly", marks="response_state fastly_is_edge", names={"hit": "response_state"})
# What the parsers of these two make of a Common or Combined line.
FLUENT_BIT = RecordFormat("Fluent Bit", marks="code", amend=_unescape_target, host_is_site=False)
VECTOR = RecordFormat("Vector", marks="path client", amend=_unescape_target, host_is_site=False)
NGINX = RecordFormat("nginx JSON", marks="request request_uri uri", amend=_amend_nginx, extras=("request_completion",))
JSON = RecordFormat("JSON")
W3C = RecordFormat("W3C")

# In the order in which a record is tried.
RECORD_FORMATS = (
    *(CLOUDFLARE, CLOUDFRONT, AKAMAI, GOOGLE, AZURE, CADDY, TRAEFIK, ENVOY, FASTLY),
    *(FLUENT_BIT, VECTOR, NGINX, JSON),
)
# Logpush sends this when a job is made, and gives up unless it is accepted.
TEST_UPLOADS = ({"content": "tests"}, {"content": "test"}, {"content": "test", "filename": "test.txt"})


def find_layout(
    keys: Collection[str], forms: Sequence[RecordFormat] = RECORD_FORMATS, columns: Mapping[str, str] | None = None
) -> Layout | None:
    """That of the first format that fits. None if no field can hold a request."""
    present = set(map(plain, keys))
    for form in forms:
        if form.marks and len(forms) > 1 and present.isdisjoint(plain_names(form.marks)):
            continue
        if not (form.host_is_site or _is_shippers(keys)):
            continue
        if (layout := Layout(form, keys, columns)).has_request:
            return layout
    return None


def _is_shippers(keys: Collection[str]) -> bool:
    """With a `url`, or another name for the client than a shipper's parser gives, it is the operator's own JSON."""
    return "url" not in keys and {"client", "remote"}.issuperset(Layout(JSON, keys).names["client"])
