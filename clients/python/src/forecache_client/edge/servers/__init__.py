"""The cache servers that the agent can drive. Each has a file that meets `interface`, and a line in `SERVERS`."""

from forecache_client.edge.servers import nginx, varnish

# By the value of --server.
SERVERS = {
    "nginx": nginx.DRIVER,
    "varnish": varnish.DRIVER,
}
