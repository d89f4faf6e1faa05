"""What `forecache serve` was told."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Settings:
    host: str
    port: int
    store: str | None
    admin_token: str
    advertise: str | None
    rate: float
    fastly_services: Sequence[str]
    log_format: str
    memory: str | None = None
    deployment_memory: str | None = None
    body_memory: str | None = None
