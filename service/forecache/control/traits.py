"""What an id says of its object: its folder, its extension, and its position in a sequence."""

import re
from functools import lru_cache

from xxhash import xxh32_intdigest

from forecache.core.state import State

# It is matched against the name backwards. A name that is all digits says nothing of a position.
_LAST_NUMBER = re.compile(r"[^0-9]*+([0-9]{1,6}+)[0-9]*+.")


def note_traits(state: State, latest: list[str]) -> None:
    """Of the objects that joined the catalogue last."""
    end = state.catalogue.object_count
    state.auto.counts.objects[end - len(latest) : end] = [_traits(name) for name in latest]


def _traits(name: str) -> tuple[int, int, int]:
    url, _, fragment = name.partition("#")
    path, query, _ = url.partition("?")
    folder, _, file = path.rpartition("/")
    # The slices of one file belong together as the segments in one folder do.
    return xxh32_intdigest((url if fragment else folder).encode()), *_kind_and_position(file, query, fragment)


@lru_cache(maxsize=1024)
def _kind_and_position(file: str, query: str, fragment: str) -> tuple[int, int]:
    """Segments have the same names in every title's folder."""
    stem, _, extension = file.rpartition(".")
    kind, number = query + extension if stem else query, _LAST_NUMBER.match((fragment or stem)[::-1])
    return xxh32_intdigest(kind.encode(), 1), int(number[1][::-1]) if number else 0
