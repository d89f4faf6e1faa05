"""The deployment's configuration, as far as it concerns this cache."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from forecache_client.edge.errors import SetupError
from forecache_client.edge.reading.entries import LogFormat
from forecache_client.traffic.ids import IdRule


@dataclass(frozen=True)
class CacheConfig:
    capacity: float
    counts_objects: bool
    shadow: bool
    location: str
    timeout_seconds: float
    ids: IdRule
    log_format: LogFormat = field(default_factory=LogFormat)

    @classmethod
    def of(cls, reply: Mapping[str, Any], cache: str, location: str | None, log_format: LogFormat) -> "CacheConfig":
        """From a reply of /edges/{cache}. Raises if the agent cannot follow it."""
        if reply["placement"] != "whole":
            raise SetupError(
                'the deployment has fractional plans, and a cache server holds whole objects: set "placement": "whole"'
            )
        reaching = reply["locations"]
        location = location or (reaching[0] if len(reaching) == 1 else cache)
        if location not in reaching:
            raise SetupError(f"--location: must be one that reaches {cache}: {', '.join(reaching) or 'there is none'}")
        counts_objects, ids = reply["unit"] == "objects", IdRule.of(reply["log_ids"])
        return cls(
            reply["capacity"], counts_objects, reply["shadow"], location, reply["timeout_seconds"], ids, log_format
        )
