# The edge's logic, which needs no editing. Planned objects and the LRU share one storage, and the agent purges
# whatever belongs to neither. The listener, never a header, tells the agent and peers from clients.
# It needs Varnish 7.0 or later.

import blob;
import std;

sub vcl_init {
    # A new value tells the agent that the cache may have been emptied.
    new started = blob.blob(IDENTITY, "" + std.real(time=now));
}

sub vcl_recv {
    std.log("listener:" + local.socket);
    std.log("request_uri:" + req.url);
    unset req.http.Forecache-Lifetime;
    call forecache_site;
    call forecache_name;
    unset req.http.Forecache-Cors;
    if (local.socket == "agent") {
        call forecache_obey_agent;
    }
    unset req.http.Forecache-Action;
    unset req.http.Forecache-Query;
    unset req.http.Forecache-Unchecked;
    std.log("key:" + req.http.Forecache-Key);
    call forecache_pick_zone;
    if (req.http.Forecache-Zone == "off") {
        return (pass);
    }
}

sub forecache_obey_agent {
    if (req.http.Forecache-Action == "ping") {
        return (synth(204));
    }
    # Only a plain key can be named by its URL.
    if (req.http.Forecache-Action == "purge") {
        set req.http.Forecache-Key = blob.transcode(URL, IDENTITY, encoded=req.http.Forecache-Purge);
        return (purge);
    }
    if (req.http.Forecache-Action == "ban-matching") {
        if (std.ban("obj.http.Forecache-Object ~ " + req.http.Forecache-Pattern +
                    " && obj.age >= " + req.http.Forecache-Age)) {
            return (synth(200));
        }
        return (synth(400, std.ban_error()));
    }
    if (req.http.Forecache-Action == "size") {
        return (pass);
    }
    if (req.http.Forecache-Action ~ "^(fill|read-lru|probe)$") {
        # A lookup must not wait for a fetch that hangs.
        set req.hash_ignore_busy = req.http.Forecache-Action == "probe";
        return (hash);
    }
    return (synth(400));
}

# Forecache-Id is the decoded path, and is unset where a file system would read that as another path.
# A plain URL's key is its id. Any other keeps its own spelling, so that it cannot take a plain one's place.
sub forecache_name {
    set req.http.Forecache-Id = regsub(req.url, "[?#].*", "");
    if (req.http.Forecache-Id !~ "^/" || req.http.Forecache-Id ~ "(?i)%(?![2-9a-f][0-9a-f])|%7f") {
        unset req.http.Forecache-Id;
    } else {
        set req.http.Forecache-Id = regsuball(blob.transcode(URL, IDENTITY, encoded=req.http.Forecache-Id), "/+", "/");
        if (req.http.Forecache-Id ~ "/\.\.?(/|$)") {
            unset req.http.Forecache-Id;
        }
    }
    set req.http.Forecache-Key = req.http.Forecache-Id;
    if (!req.http.Forecache-Id || req.url ~ "(?i)[?#]|//|%(2[bd-f]|3[0-9bf]|[46][1-9a-f]|[57][0-9a]|5f)") {
        set req.http.Forecache-Key = "?" + req.url;
    }
    # What a ban matches, whatever the query. It is escaped, because a space would end it in the ban.
    set req.http.Forecache-Object = blob.transcode(IDENTITY, URL, encoded=req.http.Forecache-Id);
}

# The agent marks an object with an empty file: its id, then "?mark". Each rule overrules those above it.
sub forecache_pick_zone {
    set req.http.Forecache-Zone = "forecache_lru";
    if (!std.file_exists(req.http.Forecache-Folder + "/plain-lru")) {
        if (req.http.Forecache-Key ~ "^/" &&
            std.file_exists(req.http.Forecache-Folder + "/held" + req.http.Forecache-Key + "?mark")) {
            set req.http.Forecache-Zone = "forecache_managed";
            if (std.file_exists(req.http.Forecache-Folder + "/cors" + req.http.Forecache-Key + "?mark")) {
                set req.http.Forecache-Cors = "1";
            }
        } else if ((std.file_exists(req.http.Forecache-Folder + "/planned-only") &&
                    !std.file_exists(req.http.Forecache-Folder + "/lost" + req.http.Forecache-Id + "?mark")) ||
                   std.file_exists(req.http.Forecache-Folder + "/passed" + req.http.Forecache-Id + "?mark")) {
            set req.http.Forecache-Zone = "off";
        }
    }
    if (!req.http.Forecache-Id ||
        std.file_exists(req.http.Forecache-Folder + "/banned" + req.http.Forecache-Id + "?mark")) {
        set req.http.Forecache-Zone = "off";
    }
}

sub vcl_hash {
    hash_data(req.http.Forecache-Key);
    return (lookup);
}

sub vcl_hit {
    if (req.http.Forecache-Action == "probe") {
        set req.http.Forecache-Size = obj.http.Content-Length;
        set req.http.Forecache-Vary = obj.http.Vary;
        set req.http.Forecache-Allowed = obj.http.Access-Control-Allow-Origin;
        set req.http.Forecache-Stored = obj.http.Forecache-Stored;
        set req.http.Forecache-Unchecked = obj.http.Forecache-Unchecked;
        return (synth(200));
    }
    # What was fetched with the operator's credentials may repeat them. The mark says that the agent has checked it.
    if (obj.http.Forecache-Unchecked && local.socket != "agent" &&
        !std.file_exists(req.http.Forecache-Folder + "/held" + req.http.Forecache-Key + "?mark")) {
        return (pass);
    }
}

sub vcl_miss {
    if (req.http.Forecache-Action == "read-lru") {
        return (pass);
    }
    if (req.http.Forecache-Action == "probe") {
        return (synth(404));
    }
}

sub vcl_pass {
    if (req.http.Forecache-Action == "probe") {
        return (synth(404));
    }
}

sub vcl_synth {
    if (local.socket == "agent") {
        set resp.http.Forecache-Server = "varnish";
        set resp.http.Forecache-Configuration = "3";
        set resp.http.Access-Control-Allow-Origin = req.http.Forecache-Allowed;
        set resp.http.Forecache-Started = started.encode(IDENTITY);
        set resp.http.Forecache-Url = req.url;
        set resp.http.Forecache-Stored = req.http.Forecache-Stored;
        set resp.http.Forecache-Unchecked = req.http.Forecache-Unchecked;
        set resp.http.Forecache-Size = req.http.Forecache-Size;
        set resp.http.Vary = req.http.Forecache-Vary;
        return (deliver);
    }
}

sub vcl_backend_fetch {
    # The agent's --fill-query comes in a header, so that it reaches the origin and not the key.
    if (bereq.http.Forecache-Query) {
        set bereq.url = bereq.url + "?" + bereq.http.Forecache-Query;
    }
    unset bereq.http.Forecache-Query;
    unset bereq.http.Forecache-Action;
    unset bereq.http.Forecache-Folder;
    unset bereq.http.Forecache-Id;
    unset bereq.http.Forecache-Key;
    unset bereq.http.Forecache-Zone;
}

sub vcl_backend_response {
    set beresp.http.Forecache-Object = bereq.http.Forecache-Object;
    set beresp.http.Forecache-Stored = std.real(time=now);
    unset beresp.http.Forecache-Unchecked;
    if (bereq.http.Forecache-Unchecked) {
        set beresp.http.Forecache-Unchecked = "1";
    }
    # A stored 404 would stand in the way of the fill once the object is published.
    if (beresp.status != 200 || beresp.http.Cache-Control ~ "(?i)no-cache|no-store|private") {
        call vcl_beresp_hitmiss;
    }
    if (beresp.http.Cache-Control !~ "(?i)(s-maxage|max-age) *=" && !beresp.http.Expires) {
        set beresp.ttl = std.duration(bereq.http.Forecache-Lifetime, 0s);
    } else if (beresp.was_304) {
        call forecache_inherit_lifetime;
    }
    # HTTP allows no stale reply unasked, and a fetch behind one could bring back what a purge has removed.
    set beresp.grace = 0s;
    call forecache_share_across_sites;
    set beresp.http.Forecache-Revalidated = beresp.was_304;
    # An expired copy stays, so that the origin can answer 304.
    if (beresp.http.ETag || beresp.http.Last-Modified) {
        set beresp.keep = 7d;
    }
}

# Varnish dates a 304 before it has inherited the stored headers, so one that has none would last for default_ttl.
sub forecache_inherit_lifetime {
    if (beresp.http.Cache-Control ~ "(?i)(s-maxage|max-age) *=") {
        set beresp.ttl = std.duration(regsub(beresp.http.Cache-Control,
            "(?i)^(?:.*s-maxage|.*?max-age) *= *(\d*).*", "\1s"), 0s) - beresp.age;
    } else {
        set beresp.ttl = std.time(beresp.http.Expires, now) - std.time(beresp.http.Date, now);
    }
}

# The agent's own Origin is one that no site has. An origin that allows it allows any, and one copy serves them all.
sub forecache_share_across_sites {
    # A 304 inherits what was stored.
    if (beresp.http.Forecache-Vary) {
        set beresp.http.Vary = beresp.http.Forecache-Vary;
        unset beresp.http.Forecache-Vary;
    }
    if (beresp.http.Access-Control-Allow-Origin ~ "^(\*|https://forecache\.invalid)$") {
        if (beresp.http.Vary ~ "(?i)^((accept-encoding|origin|access-control-request-\w+)[, ]*)+$") {
            set beresp.http.Forecache-Vary = beresp.http.Vary;
            set beresp.http.Vary = "Accept-Encoding";
        }
    } else if (bereq.http.Forecache-Cors && !beresp.http.Access-Control-Allow-Origin &&
               beresp.http.Vary !~ "(?i)origin") {
        # A client that sends no Origin must not replace a planned copy that has a CORS header.
        call vcl_beresp_hitmiss;
    }
}

sub vcl_deliver {
    unset resp.http.Forecache-Object;
    unset resp.http.Forecache-Stored;
    unset resp.http.Forecache-Unchecked;
    # The reply was for one viewer alone, whatever its lifetime.
    if (req.http.Authorization || req.http.Cookie || resp.http.Set-Cookie) {
        std.log("personal:1");
    }
    if (obj.uncacheable) {
        set resp.http.X-Cache-Status = "BYPASS";
        set req.http.Forecache-Zone = "off";
    } else if (obj.hits > 0) {
        set resp.http.X-Cache-Status = "HIT";
    } else if (resp.http.Forecache-Revalidated == "true") {
        set resp.http.X-Cache-Status = "REVALIDATED";
    } else {
        set resp.http.X-Cache-Status = "MISS";
    }
    unset resp.http.Forecache-Revalidated;
    if (resp.http.Forecache-Vary) {
        set resp.http.Vary = resp.http.Forecache-Vary;
        unset resp.http.Forecache-Vary;
    }
    if (resp.http.Access-Control-Allow-Origin == "https://forecache.invalid") {
        if (req.http.Origin) {
            set resp.http.Access-Control-Allow-Origin = req.http.Origin;
        } else {
            unset resp.http.Access-Control-Allow-Origin;
        }
    }
    std.log("zone:" + req.http.Forecache-Zone);
    std.log("stored_bytes:" + resp.http.Content-Length);
}
