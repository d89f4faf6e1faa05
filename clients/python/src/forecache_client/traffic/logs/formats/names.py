"""Every role that a field can have, with the names that any format may use for it, best first.

Names are compared in their `plain` form, so `status_code` also stands for `statusCode` and `status.code`.
"""

import re
from functools import cache

from ..headers import HEADER_NAMES

# `Layout.read` relies on the order.
USUAL_NAMES = {
    # A URL as it was sent; a whole request line; a path that is already decoded; one that may be the log's own.
    "target": "request_uri url request_url url.original url.full http.url http.target req.url path_and_query cs-uri",
    "request": "request request_line http_request",
    "decoded": "uri document_uri",
    "path": "path request_path uri_path url.path http.path req.path cs-uri-stem",
    "query": "args query_string query url.query uri_query cs-uri-query",
    "method": "request_method method meth verb http_method http.request.method req.method cs-method",
    "status": "response_status status_code http_status http_status_code response_code http_code resp_status "
    "http.response.status_code response.status_code res.status_code sc-status status code response",
    "time": "msec time_iso8601 time_local timestamp time date ts start_time time_start datetime time_iso iso8601",
    "sent": "body_bytes_sent response_body_size resp_body_size body_bytes http.response.body.bytes "
    "http.response.body.size size bytes bytes_sent sent_bytes response_size response_bytes resp_bytes resp_size "
    "response_length bytes_out body_size body_sent http.response.bytes sc-bytes content_length length",
    "content_length": "sent_http_content_length response_content_length sc(content-length)",
    "content_range": "sent_http_content_range content_range sc(content-range)",
    "hit": "upstream_cache_status cache_status cache upstream_cache x_cache sent_http_x_cache cache_hit hit cached "
    "hitmiss handling varnish_hitmiss varnish_handling srcache_fetch_status s-action sc(x-cache)",
    "client": "remote_addr client_ip client remote remote_host ip addr c-ip cs-ip",
    "forwarded": "http_x_forwarded_for x_forwarded_for forwarded_for xff http_cf_connecting_ip http_true_client_ip "
    "http_x_real_ip x_real_ip proxy_add_x_forwarded_for cs(x-forwarded-for)",
    "agent": "http_user_agent user_agent agent ua request_user_agent user_agent.original cs(user-agent) cs-user-agent",
    "host": "host http_host vhost server_name request_host authority domain fqdn url.domain cs-host cs(host)",
    "site": "location server_datacenter datacenter pop",
    "range": "http_range range cs(range)",
    # The size of the whole object, or at least a floor under it.
    "object_size": "object_size obj_size",
    # The header by which an attached agent marks its own requests.
    "own": "http_forecache_agent",
    **HEADER_NAMES,
}
# For a role that has no usual name in a record, what a name may look like.
LIKELY_NAMES = {
    "client": re.compile(r"(client|remote|real|source|src|peer|user|visitor|viewer|connecting|^ip)(ip|addr|address)$"),
    "forwarded": re.compile("forwardedfor"),
    "hit": re.compile(r"cache(status|state|result|hit)$|xcache$"),
}
# What `--columns` calls each role.
COLUMNS = {
    "object": "target",
    "size": "sent",
    "location": "site",
    **{role: role for role in ("time", "status", "method", "request", "query", "host", "hit", "client", "forwarded")},
    **{role: role for role in ("agent", "range", "content_length", "content_range", *HEADER_NAMES)},
}

_PUNCTUATION = str.maketrans("", "", "-_.@: ")


def plain(name: str) -> str:
    return name.translate(_PUNCTUATION).lower()


@cache
def plain_names(names: str) -> tuple[str, ...]:
    """Of a format's own list, which is separated by spaces."""
    return tuple(dict.fromkeys(map(plain, names.split())))
