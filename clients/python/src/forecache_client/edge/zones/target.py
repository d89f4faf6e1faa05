"""One cache's part of the plan, in the server's own keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse

from forecache_client import Plan
from forecache_client.edge.errors import ObjectError
from forecache_client.edge.zones.keys import id_of_key, key_of, usable_key


@dataclass(frozen=True)
class Target:
    plan: Plan | None = None
    reactive: float = 0.0
    objects: Mapping[str, float] = field(default_factory=dict)
    # Ids by their keys; and the reasons why other ids can have none.
    wanted: dict[str, str] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)
    # The keys by which it differs from the target that it was made from.
    added: Sequence[str] = ()
    dropped: Sequence[str] = ()

    def after(self, plan: Plan, cache: str) -> "Target":
        """Only what has changed is looked at one by one."""
        part = plan.caches[cache]
        if part.objects is self.objects:
            return Target(plan, part.reactive, self.objects, self.wanted, self.refused)
        wanted, refused, added, dropped = self.wanted.copy(), self.refused.copy(), [], []
        for name in filterfalse(part.objects.keys().__contains__, self.objects):
            if refused.pop(name, None) is None:
                dropped.append(key_of(name))
                del wanted[dropped[-1]]
        for name in filterfalse(self.objects.keys().__contains__, part.objects):
            try:
                if part.objects[name] < 1:
                    raise ObjectError("the plan holds a fraction of it")
                added.append(key_of(name))
                wanted[added[-1]] = name
            except ObjectError as error:
                refused[name] = str(error)
        return Target(plan, part.reactive, part.objects, wanted, refused, added, dropped)

    @property
    def banned(self) -> tuple[frozenset[str], tuple[str, ...]]:
        """Ids, and prefixes."""
        return (self.plan.banned, self.plan.banned_prefixes) if self.plan else (frozenset(), ())

    def banned_keys(self) -> set[str]:
        return set(filter(None, map(usable_key, self.banned[0])))

    def bans(self, key: str) -> bool:
        return bool(self.plan and self.plan.bans(id_of_key(key)))
