"""Sizes as people write and read them."""

import re

from .errors import quote

_PREFIXES = "kmgtp"
_SIZE = re.compile(rf"\s*(\d+\.?\d*|\.\d+)\s*(?:([{_PREFIXES}])(i?)b?|b)\s*", re.IGNORECASE | re.ASCII)


def parse_bytes(text: str, *, needs_unit: bool = True) -> float:
    """`50GB` is 50·10⁹ bytes, and `50GiB` is 50·2³⁰."""
    match = _SIZE.fullmatch(text) or (None if needs_unit else _SIZE.fullmatch(text + "b")) if len(text) < 40 else None
    if not match:
        raise ValueError(f"{quote(text)} is neither a number nor a size such as 50GB or 512MiB")
    number, prefix, binary = match.groups()
    power = _PREFIXES.index(prefix.lower()) + 1 if prefix else 0
    return float(number) * (1024 if binary else 1000) ** power


def format_bytes(amount: float) -> str:
    """To three digits, such as `1.50 GB`."""
    rounded, sign = round(float(f"{abs(amount):.3g}")), "-" * (amount <= -1)
    power = min((len(str(rounded)) - 1) // 3, len(_PREFIXES))
    if not power:
        return f"{sign}{rounded} byte{'s' * (rounded != 1)}"
    decimals = max(3 * (power + 1) - len(str(rounded)), 0)
    return f"{sign}{rounded / 1000**power:,.{decimals}f} {'kMGTP'[power - 1]}B"


def exact_bytes(amount: int) -> str:
    """In the largest binary unit that leaves a whole number, such as `1536MiB`."""
    power = max(power for power in range(len(_PREFIXES) + 1) if amount % 1024**power == 0)
    return f"{amount // 1024**power}{_PREFIXES[power - 1].upper()}iB" if power else f"{amount}B"
