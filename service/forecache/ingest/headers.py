"""Finds a table's header and separator, and the place of each column that is wanted."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from forecache.errors import InputError, quote

HEADER_WITHIN_LINES = 50
SEPARATORS = ",;\t|"
# In a table of one column, the whole line is the value.
NO_SEPARATOR = "\x1f"
# A line with a path, an address or a host's name may be from a log, and name a client. It is never shown.
_PATH_OR_HOST = re.compile("[/.:]")


@dataclass
class Wanted:
    required: Collection[str]
    optional: Collection[str] = ()
    # For some of our columns, the file's own name or position.
    given: Mapping[str, str] = field(default_factory=dict)
    # Names that stand in for `size`, and the one that did.
    other_sizes: Sequence[str] = ()
    other_size: str | None = None
    # Columns that are read only beside another, such as the time that a lifetime needs.
    companions: Mapping[str, str] = field(default_factory=dict)
    # The latest header's names that were not wanted.
    ignored: Collection[str] = ()

    @property
    def by_position(self) -> bool:
        return bool(self.given) and all(map(str.isdecimal, self.given.values()))

    @property
    def needed(self) -> list[str]:
        return [self._own(column) for column in dict.fromkeys([*self.required, *self.given])]

    def missing(self, header: list[str]) -> list[str]:
        return [column for column in self.needed if column not in header]

    def places(self, header: list[str], where: str) -> dict[str, int]:
        in_words = {column.replace("_", " "): column for column in self.optional}
        header = [in_words.get(name, name) for name in header]
        taken = plain_names(list(self.given.values()))
        beside = [
            column for column, other in self.companions.items() if other in self.given or self._own(other) in header
        ]
        names = {
            column: self._own(column)
            for column in (*self.required, *self.optional, *beside)
            if column in self.given or (self._own(column) in header and self._own(column) not in taken)
        }
        other = next((name for name in self.other_sizes if name in header and name not in taken), None)
        self.other_size = None if "size" in names else other
        if self.other_size:
            names["size"] = self.other_size
        for name in names.values():
            if header.count(name) > 1:
                raise InputError(f"{where}: the column {name} appears twice")
        self.ignored = {*header} - {*names.values()}
        return {column: header.index(name) for column, name in names.items()}

    def without_blanks(self, texts: dict[str, list[str]]) -> dict[str, list[str]]:
        """A column that was made for another purpose has 0 or a dash where it knows no size."""
        for column in texts:
            if column.partition(".")[0] == "size" and (self.other_size or column in self.given):
                texts[column] = ["" if text in ("0", "-") else text for text in texts[column]]
        return texts

    def _own(self, column: str) -> str:
        return plain_names([self.given.get(column, column)])[0]


def plain_names(row: list[str]) -> list[str]:
    # A byte order mark in the middle of a file keeps the quotes after it from being read as such.
    return [unicodedata.normalize("NFC", cell.strip().strip('\ufeff"').lstrip("# ").casefold()) for cell in row]


def find_header(lines: Iterator[str], name: str, wanted: Wanted) -> tuple[list[str], str, int]:
    """The names, the separator, and the header's line."""
    first, nearest, needed = "", (0, 0, ""), wanted.needed
    for number, line in enumerate(islice(lines, HEADER_WITHIN_LINES), 1):
        first = first or line.strip()
        for separator, cells in splits(line, with_spaces=bool(wanted.given)):
            header = plain_names(cells)
            if not (missing := wanted.missing(header)):
                return header, separator if len(header) > 1 else NO_SEPARATOR, number
            if (found := len(needed) - len(missing)) > nearest[0]:
                nearest = found, number, ", ".join(missing)
    if not first:
        raise InputError(f"{name} is empty")
    if nearest[0]:
        raise InputError(f"{name}: line {nearest[1]}: the header lacks {nearest[2]}; it needs {', '.join(needed)}")
    start = "" if _PATH_OR_HOST.search(first) else f"; the file starts with {quote(first)}"
    raise InputError(
        f"{name}: no header names the column{'s' * (len(needed) > 1)} {', '.join(needed)}, separated by "
        f"commas, semicolons, tabs or bars{start}"
    )


def number_columns(first_row: str, where: str, wanted: Wanted) -> tuple[list[str], str]:
    """For a file with no header: its columns' positions as their names, and the separator."""
    if lacking := [column for column in wanted.required if column not in wanted.given]:
        raise InputError(f"columns: must also give the position of {', '.join(lacking)}, as the file has no header")
    ways = splits(first_row.strip(" \r\n"), with_spaces=True)
    separator, cells = next((split for split in ways if len(split[1]) > 1), (NO_SEPARATOR, [first_row]))
    header = [str(position) for position in range(1, len(cells) + 1)]
    if missing := wanted.missing(header):
        raise InputError(f"{where}: has no column {missing[0]}; its columns count from 1 to {len(header)}")
    return header, separator


def splits(line: str, with_spaces: bool) -> Iterator[tuple[str, list[str]]]:
    for separator in [*sorted(SEPARATORS, key=line.count, reverse=True), *" " * with_spaces]:
        try:
            yield separator, next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            continue
