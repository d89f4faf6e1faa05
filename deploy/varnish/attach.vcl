# Optional, for a Varnish with `forecache-edge --attach`. Include it above your own subroutines, and restart Varnish.
#
# It stores each object's URL with it. The agent then bans on `obj.*`, which the ban lurker clears, and not on `req.*`.

sub vcl_backend_fetch {
    # As it was looked up, before your own code changes it for the origin.
    if (bereq.retries == 0) {
        set bereq.http.Forecache-Url = bereq.url;
        set bereq.http.Forecache-Host = bereq.http.Host;
    }
}

sub vcl_backend_response {
    set beresp.http.Forecache-Url = bereq.http.Forecache-Url;
    set beresp.http.Forecache-Host = bereq.http.Forecache-Host;
}

sub vcl_deliver {
    # The URL may hold the token of the viewer whose request fetched the object.
    unset resp.http.Forecache-Url;
    unset resp.http.Forecache-Host;
}
