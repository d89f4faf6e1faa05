"""One cache's part of the plan, in the server's own keys."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from forecache_client import Plan
from forecache_client.edge.errors import ObjectError
from forecache_client.edge.zones.keys import id_of_key, key_of, usable_key


@dataclass(frozen=True)
class Target:
    version: str | None = None
    reactive: float = 0.0
    # Ids by their keys; and the reasons why other ids can have none.
    wanted: Mapping[str, str] = field(default_factory=dict)
    refused: Mapping[str, str] = field(default_factory=dict)
    banned_keys: frozenset[str] = frozenset()
    banned: frozenset[str] = frozenset()

    @classmethod
    def of(cls, plan: Plan, cache: str, last: "Target") -> "Target":
        part, known = plan.caches[cache], {name: key for key, name in last.wanted.items()}
        wanted, refused = {}, {}
        for name, share in part.objects.items():
            try:
                key = known.get(name) or key_of(name)
                if share < 1:
                    raise ObjectError("the plan holds a fraction of it")
                wanted[key] = name
            except ObjectError as error:
                refused[name] = str(error)
        banned_keys = frozenset(filter(None, map(usable_key, plan.banned)))
        return cls(plan.version, part.reactive, wanted, refused, banned_keys, plan.banned)

    def bans(self, key: str) -> bool:
        return bool(self.banned) and id_of_key(key) in self.banned
