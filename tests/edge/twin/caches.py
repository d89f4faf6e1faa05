"""An operator's nginx and Varnish, with a site's own lines and the log format of the checkout under test."""

import os
import sys
from pathlib import Path

from checkout import ROOT, run
from edge.rig import Server, get
from servers import Process, free_port, program

CHECKOUT = Path(os.environ.get("TWIN_CHECKOUT") or ROOT).resolve()
IS_THIS_CHECKOUT = ROOT.resolve() == CHECKOUT
PYTHON = sys.executable if IS_THIS_CHECKOUT else CHECKOUT / ".venv/bin/python"

NGINX = """
user www-data;
pid {root}/nginx.pid;
error_log stderr warn;
events {{}}
http {{
    client_body_temp_path {root}/temp;
    proxy_temp_path {root}/temp;
    fastcgi_temp_path {root}/temp;
    scgi_temp_path {root}/temp;
    uwsgi_temp_path {root}/temp;
    proxy_cache_path {root}/cache levels=1:2 keys_zone=site:4m max_size={site.capacity} inactive=1h use_temp_path=off;
    include {checkout}/deploy/nginx/attach.conf;
    access_log {root}/forecache.log forecache_attach;
    server {{
        listen 127.0.0.1:{port}{tls};
        add_header X-Cache-Status $upstream_cache_status;
        location / {{
            proxy_http_version 1.1;
            proxy_set_header Host $host;
            proxy_set_header X-Forwarded-Proto $scheme;
            proxy_hide_header X-Cache-Status;
            proxy_cache site;
            proxy_cache_lock on;
            {key}
            {site.nginx}
            proxy_pass http://127.0.0.1:{upstream}{site.upstream_path};
        }}
    }}
}}
"""
# What nginx's manual gives as the default.
DEFAULT_KEY = "$scheme$proxy_host$request_uri"
# Varnish runs subroutines of one name in order, so the site's come first.
VCL = """
vcl 4.1;
backend origin {{ .host = "127.0.0.1"; .port = "{upstream}"; }}
sub vcl_recv {{ if (req.url == "/health") {{ return (synth(200)); }} }}
{site.varnish}
sub vcl_hash {{ hash_data(req.http.host); hash_data(regsub(req.url, "[?].*", "")); return (lookup); }}
sub vcl_synth {{ return (deliver); }}
sub vcl_deliver {{
    set resp.http.X-Cache-Status = "MISS";
    if (obj.hits > 0) {{ set resp.http.X-Cache-Status = "HIT"; }}
}}
"""


class Cache(Server):
    is_tls = False

    def prepare(self, root):
        root.mkdir()
        self.root, self.folder, self.access_log = root, root / "agent", root / "forecache.log"
        self.port = self.agent_port = free_port()


class Nginx(Cache):
    kind = "nginx"

    def __init__(self, root, upstream, site):
        self.prepare(root)
        self.flags = ["--cache-key", site.key or DEFAULT_KEY]
        key = f'proxy_cache_key "{site.key}";' if site.key else ""
        tls = self._switch_to_tls() if site.tls else ""
        settings = {"root": root, "port": self.port, "upstream": upstream.port, "checkout": CHECKOUT}
        (root / "nginx.conf").write_text(NGINX.format(**settings, site=site, key=key, tls=tls))
        super().__init__([program("nginx"), "-c", root / "nginx.conf", "-g", "daemon off;"], root / "nginx.out")

    def _switch_to_tls(self):
        key, certificate = self.root / "key.pem", self.root / "certificate.pem"
        request = ["req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=cdn.example"]
        run(program("openssl"), *request, "-keyout", key, "-out", certificate)
        self.is_tls = True
        self.flags += ["--agent-url", f"https://127.0.0.1:{self.port}"]
        return f" ssl; ssl_protocols TLSv1.3; ssl_certificate {certificate}; ssl_certificate_key {key}"


class Varnish(Cache):
    kind = "varnish"

    def __init__(self, root, upstream, site):
        self.prepare(root)
        self.flags = []
        (root / "site.vcl").write_text(VCL.format(upstream=upstream.port, site=site))
        command = [program("varnishd"), "-F", "-n", root / "cache", "-f", root / "site.vcl"]
        super().__init__([*command, "-s", f"malloc,{site.capacity}", "-a", f"127.0.0.1:{self.port}"], root / "out")

    def is_ready(self):
        return get(self.port, "/health").status == 200


class VarnishLog(Process):
    def __init__(self, varnish):
        self.varnish = varnish
        command = [program("varnishncsa"), "-n", varnish.root / "cache", "-t", "off", "-j", "-a"]
        command += ["-w", varnish.access_log, "-f", CHECKOUT / "deploy/varnish/attach-format"]
        super().__init__(command, varnish.root / "varnishncsa.out")

    def is_ready(self):
        """It logs only what follows its attaching."""
        return self.varnish.is_ready() and self.varnish.access_log.stat().st_size > 0


CACHES = {cache.kind: cache for cache in (Nginx, Varnish)}
