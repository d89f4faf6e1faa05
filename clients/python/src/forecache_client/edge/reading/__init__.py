"""From the access log to the service: `follower` gives lines, `entries` parses them, `ids` names their objects, and
`demand` reports them."""
