"""The names of the marks in the agent's folder."""

from collections.abc import Collection, Iterator

from forecache_client.edge.folder import Folder, Parts

SUFFIX = "?mark"
# For a plan with no reactive share.
PLANNED_ONLY = ("planned-only",)


class Marks:
    """A set of keys, kept as a tree of files."""

    def __init__(self, folder: Folder, *tree: str):
        self._folder, self._tree = folder, tree

    def add(self, key: str) -> None:
        self._folder.touch(self._parts(key))

    def discard(self, key: str) -> None:
        self._folder.remove(self._parts(key))
        self._folder.prune(self._parts(key))

    def __contains__(self, key: str) -> bool:
        return self._folder.exists(self._parts(key))

    def __iter__(self) -> Iterator[str]:
        names = ("/" + "/".join(parts[len(self._tree) :]) for parts in self._folder.walk(self._tree))
        return (name.removesuffix(SUFFIX) for name in names if name.endswith(SUFFIX))

    def change(self, before: Collection[str], after: Collection[str]) -> None:
        for key in after:
            if key not in before:
                self.add(key)
        for key in before:
            if key not in after:
                self.discard(key)

    def _parts(self, key: str) -> Parts:
        return (*self._tree, *(key + SUFFIX).split("/")[1:])
