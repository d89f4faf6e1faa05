# All of the VCL that differs from one site to the next. Ports and the size are at the top of `start`.
vcl 4.1;

backend origin {
    .host = "127.0.0.1";
    .port = "9000";
}

sub forecache_site {
    set req.http.Host = "localhost";
    # The agent's --folder.
    set req.http.Forecache-Folder = "/var/lib/forecache-edge";
    # If a query never changes the reply, drop it here:
    # set req.url = regsub(req.url, "\?.*", "");
    # A reply that gives no lifetime is not cached. If the origin sends none, and no such reply is personal, give one:
    # set req.http.Forecache-Lifetime = "1h";
}

include "./forecache.vcl";
