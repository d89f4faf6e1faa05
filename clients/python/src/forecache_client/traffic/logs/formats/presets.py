"""The text formats that are found by content, written as nginx would write them. `$_` is a field of no interest."""

from urllib.parse import unquote

from ...ids import host_and_path
from ...statuses import haproxy_status
from ..entry import Entry
from ..fields import Record, RecordFormat
from ..viewings import addresses
from .layouts import TextFormat
from .records import CLOUDFRONT


def _amend_s3(entry: Entry, record: Record) -> None:
    if entry.method == "GET" and not record["operation"].endswith(".GET.OBJECT"):
        entry.skip = "for no object"
    # A URL in the path style has the bucket before the key, which may itself start with the bucket's name.
    bucket, url = f"/{entry.host}/", host_and_path(entry.target, "")[1]
    is_path_style = url.startswith(bucket) and _depth(url.partition("?")[0]) > 1 + _depth(record["object_key"])
    entry.target = url[len(bucket) - 1 :] if is_path_style else url


def _depth(path: str) -> int:
    """The log may encode a key twice."""
    return unquote(unquote(path)).count("/")


def _amend_haproxy(entry: Entry, record: Record) -> None:
    # Which headers were captured is not known. An address among them is likely to be X-Forwarded-For.
    entry.client += "".join(addresses(record["captures"])[:1])
    entry.cache_status = haproxy_status(record["route"].rpartition("/")[2])


def _cloudfront_real_time(server: str) -> TextFormat:
    """With every field up to `sc-range-end`, in AWS's order."""
    fields = (
        f"msec c-ip {server} _ status bytes_sent cs-method _ cs-host cs-uri-stem _ x-edge-location _ _ _ _ ip_version "
        "cs-user-agent _ _ cs-uri-query x-edge-response-result-type x-forwarded-for _ _ x-edge-result-type _ _ _ "
        "sc-content-len sc-range-start sc-range-end"
    )
    shapes = {"ip_version": "IPv[46]", "x-edge-response-result-type": "[A-Za-z]++", "x-edge-result-type": "[A-Za-z]++"}
    return TextFormat(CLOUDFRONT, "\t".join(f"${{{name}}}" for name in fields.split()), shapes)


_ENVOY = (
    '[$time_iso8601] "$request" $status $flags$received $body_bytes_sent $_ $_ "$http_x_forwarded_for" '
    '"$http_user_agent" "$_" "$host" "$_"'
)
# Each release of Istio has other words after Envoy's flags, and none of them is a number.
_ENVOY_SHAPES = {"flags": r'(?:(?:[^ "\d][^ "]*+|"[^"]*+") )++', "received": r"\d++"}
_BUNNY = "$cache_status|$status|$msec|$bytes_sent|$_|$remote_addr|$_|$request_uri|$pop|$http_user_agent|$_|$_"
_BALANCER = '$time_iso8601 $_ $remote_addr:$_ $_ $_ $_ $_ $status $_ $_ $bytes_sent "$request" "$http_user_agent"'

# In the order in which a line is tried.
PRESETS = (
    TextFormat(
        RecordFormat("lancache"),
        '[$_] $remote_addr / $http_x_forwarded_for - $_ [$time_local] "$request" $status $body_bytes_sent "$_" '
        '"$http_user_agent" "$upstream_cache_status" "$host" "$http_range"',
    ),
    TextFormat(RecordFormat("Istio"), f"{_ENVOY} $_ $_ $_ $remote_addr", _ENVOY_SHAPES),
    TextFormat(RecordFormat("Envoy"), _ENVOY, _ENVOY_SHAPES),
    TextFormat(
        RecordFormat("Squid"),
        "$msec $elapsed $remote_addr $cache_status/$status $bytes_sent $request_method $request_uri $_ $_/$_ $_",
        {"elapsed": r" *+-?\d++"},
    ),
    TextFormat(
        RecordFormat("HAProxy", amend=_amend_haproxy),
        '$remote_addr:$_ [$time_local] $_ $route $_/$_ $status $bytes_sent $captures"$request"',
        {"bytes_sent": r"\+?\d++"},
    ),
    TextFormat(RecordFormat("Bunny"), _BUNNY, {"cache_status": "[A-Z_-]++"}),
    TextFormat(RecordFormat("ALB"), f"$_ {_BALANCER}"),
    TextFormat(RecordFormat("ELB"), _BALANCER),
    TextFormat(
        RecordFormat("S3", amend=_amend_s3),
        '$_ $host [$time_local] $remote_addr $_ $_ $operation $object_key "$request" $status $_ $body_bytes_sent '
        '$object_size $_ $_ "$_" "$http_user_agent"',
    ),
    _cloudfront_real_time(server=""),
    _cloudfront_real_time(server="_"),
)
