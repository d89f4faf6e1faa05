"""The timing of renewals, in both setups."""

# The server's clock and the agent's are the same, but the server reads its own only now and then.
MARGIN_SECONDS = 0.02
# What the origin gives only to some is left alone this long.
REFUSED_SECONDS = 3600.0
RETRY_SHARE = 0.05


def retry_seconds(lifetime: float) -> float:
    """For a copy that turned out to be fresh."""
    return max(RETRY_SHARE * lifetime, 1.0)
