"""Numbers as people read them."""

from rich.filesize import decimal

from forecache.phrases import count


def size(amount: float) -> str:
    """Bytes, to three digits."""
    rounded = round(three_digits(abs(amount)))
    return "-" * (amount <= -1) + decimal(rounded, precision=2 - (len(str(rounded)) - 1) % 3)


def room(amount: float, unit: str) -> str:
    """A capacity, under a deployment's `unit`."""
    return count(amount, "object") if unit == "objects" else size(amount)


def three_digits(amount: float) -> float:
    return float(f"{amount:.3g}")
