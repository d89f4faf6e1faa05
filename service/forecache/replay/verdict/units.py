"""Numbers as people read them."""

from forecache.phrases import count
from forecache.traffic.sizes import format_bytes


def room(amount: float, unit: str) -> str:
    """A capacity, under a deployment's `unit`."""
    return count(amount, "object") if unit == "objects" else format_bytes(amount)


def three_digits(amount: float) -> float:
    return float(f"{amount:.3g}")
