"""What a server has said of itself, beyond the values of flags."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from forecache_client.traffic.ids import IdRule
from forecache_client.traffic.nginx.zones import Zone


@dataclass(frozen=True)
class Findings:
    """Empty if all flags were written by hand. Two are equal if the agent would act alike on both."""

    # The forms of nginx's keys.
    keys: tuple[str, ...] = ()
    # The Host for an object that no viewer has asked for, and each scheme and port at which viewers reach the cache.
    host: str | None = None
    ports: frozenset[tuple[str, int]] = frozenset()
    # Whether another zone or server writes to the log too; and all that sorts requests, where that matters.
    shares_log: bool = False
    routing: str = ""
    # For the deployment. With `log_ids`, the agent creates that.
    capacity: int | None = field(default=None, compare=False)
    log_ids: Mapping[str, Any] | None = field(default=None, compare=False)
    # What the operator should know.
    notes: Sequence[str] = field(default=(), compare=False)
    zone: Zone | None = field(default=None, compare=False)

    def rule(self, rule: IdRule) -> IdRule:
        """The deployment's rule, as it applies to this server's URLs."""
        return self.zone.rule(rule) if self.zone else rule
