"""The marks of ids whose replies truly vary. nginx keeps each variant of those, and one copy of any other."""

from collections.abc import Iterable

from forecache_client.edge.folder import Folder
from forecache_client.edge.zones.keys import id_of_key, usable_key
from forecache_client.edge.zones.marks.tree import Marks

MOST_MARKS = 100_000
# Tells nginx that an agent makes these marks.
STEERED = ("steered",)


class Varying:
    def __init__(self, folder: Folder):
        self._folder, self._marks = folder, Marks(folder, "varies")
        # Least recently seen first.
        self._marked: dict[str, bool] | None = None

    def note(self, keys: Iterable[str]) -> None:
        if self._marked is None:
            self._folder.touch(STEERED)
            self._marked = dict.fromkeys(self._marks, True)
        for plain in filter(None, (usable_key(id_of_key(key)) for key in keys)):
            if not self._marked.pop(plain, False):
                self._marks.add(plain)
            self._marked[plain] = True
            if len(self._marked) > MOST_MARKS:
                oldest = next(iter(self._marked))
                self._marks.discard(oldest)
                del self._marked[oldest]
