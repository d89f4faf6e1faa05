"""Reads `object=lbn,size=3`: for each of our columns, the name or position of the file's own."""

from ..errors import InputError, quote


def parse_columns(text: str) -> dict[str, str]:
    """Each reader refuses the columns that it cannot use."""
    columns: dict[str, str] = {}
    for pair in text.split(","):
        ours, _, theirs = map(str.strip, pair.partition("="))
        if not (ours and theirs):
            raise InputError(f"columns: must be like object=url,size=bytes, not {quote(pair)}")
        if ours in columns:
            raise InputError(f"columns: {quote(ours)} is given twice")
        columns[ours] = theirs
    return columns
