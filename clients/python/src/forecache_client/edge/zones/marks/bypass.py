"""The marks that keep objects out of the server's LRU: those that are banned, and those too large for the share."""

from forecache_client.edge.folder import Folder
from forecache_client.edge.zones.keys import id_of_key, usable_key
from forecache_client.edge.zones.marks.tree import Marks
from forecache_client.edge.zones.target import Target

MOST_UNDER_PREFIXES = 100_000
MOST_TOO_LARGE = 10_000


class Bypass:
    """A mark names an id, with each query and spelling. None can name a prefix, so ids are marked as they come."""

    def __init__(self, folder: Folder):
        self._bans, self._passes = Marks(folder, "banned"), Marks(folder, "passed")
        self._banned: set[str] = set()
        # Sizes by key, oldest first.
        self._too_large: dict[str, int] = {}
        self._least_size = 0

    def repair(self, target: Target) -> None:
        """Makes the marks agree with the bans, whoever wrote them."""
        marked = set(self._bans)
        self._banned = target.banned_keys() | set(filter(target.bans, marked))
        self._bans.change(marked, self._banned)
        self._passes.change(set(self._passes), self._too_large)

    def ban(self, key: str) -> None:
        plain = usable_key(id_of_key(key))
        if plain and plain not in self._banned and len(self._banned) < MOST_UNDER_PREFIXES:
            self._bans.add(plain)
            self._banned.add(plain)

    def pass_by(self, key: str, size: int, target: Target) -> None:
        """Else each range of the object would fetch all of it, only for that to be evicted."""
        plain = usable_key(id_of_key(key))
        if plain is None or plain in target.wanted:
            return
        self._passes.add(plain)
        self._too_large[plain] = size
        self._least_size = min(self._least_size, size)
        if len(self._too_large) > MOST_TOO_LARGE:
            self.admit(next(iter(self._too_large)))

    def admit(self, key: str) -> None:
        if self._too_large.pop(key, None):
            self._passes.discard(key)

    def admit_up_to(self, most: float) -> None:
        if self._too_large and self._least_size <= most:
            for key in [key for key, size in self._too_large.items() if size <= most]:
                self.admit(key)
            self._least_size = min(self._too_large.values(), default=0)
