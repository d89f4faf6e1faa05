"""The lines that an nginx needs for the agent's log, and where they go."""

from collections.abc import Iterable
from pathlib import Path

from forecache_client.traffic.nginx.blocks import Block
from forecache_client.traffic.nginx.zones import ATTACH_FORMAT, Zone

# As in deploy/nginx/attach.conf, which an installed agent does not have.
LOG_FORMAT = """\
log_format forecache_attach escape=json
    '{"msec":$msec,"request_time":"$request_time","request_method":"$request_method","scheme":"$scheme",'
    '"http_host":"$http_host","request_uri":"$request_uri","status":"$status","body_bytes_sent":"$body_bytes_sent",'
    '"upstream_cache_status":"$upstream_cache_status","sent_http_content_length":"$sent_http_content_length",'
    '"sent_http_content_range":"$sent_http_content_range","upstream_response_length":"$upstream_response_length",'
    '"host":"$host","uri":"$uri","proxy_host":"$proxy_host","http_origin":"$http_origin",'
    '"http_accept_encoding":"$http_accept_encoding","sent_http_content_type":"$sent_http_content_type",'
    '"upstream_http_cache_control":"$upstream_http_cache_control","upstream_http_expires":"$upstream_http_expires",'
    '"upstream_http_x_accel_expires":"$upstream_http_x_accel_expires","upstream_http_vary":"$upstream_http_vary",'
    '"server_port":"$server_port","proxy_protocol_port":"$proxy_protocol_port",'
    '"http_cmcd_request":"$http_cmcd_request","http_forecache_agent":"$http_forecache_agent"}';"""
USUAL_LOG = Path("/var/log/nginx/forecache.log")


def lines_to_add(zone: Zone, locations: Iterable[Block], log: Path) -> str:
    """An access_log goes beside those that a location has or inherits, since one further in would replace them."""
    http, steps = zone.config.http, []
    if all(one.arg(0) != ATTACH_FORMAT for one in http.own("log_format")):
        steps.append(f"At the top of {http}, add:\n\n{LOG_FORMAT}")
    for block in dict.fromkeys(location.holder("access_log") for location in locations):
        where = f"In {block}, add:"
        if off := next((one for one in block.own("access_log") if one.arg(0) == "off"), None):
            where = f"Replace `access_log off` at {off.place} with:"
        elif not block.own("access_log"):
            where = f"In {block}, add this, and an access_log for nginx's default log if you want to keep that:"
        steps.append(f"{where}\n\naccess_log {log} {ATTACH_FORMAT};")
    return "\n\n".join([*steps, "Then reload nginx."])
