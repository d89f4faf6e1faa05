"""Every size and wait that a user can change. The package's README lists them."""

import math
from dataclasses import dataclass, fields

# JSON can spell a byte with six, and the service takes bodies of 32 MiB and 1,000,000 rows.
MOST_BATCH_BYTES = 4 << 20
MOST_BATCH_ROWS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    buffer_rows: int = 100_000
    buffer_bytes: int = 64 << 20
    batch_rows: int = 5000
    batch_bytes: int = 1 << 20
    linger_seconds: float = 0.2
    # A call may wait 15 seconds for another replica to take over.
    timeout_seconds: float = 20.0
    first_retry_seconds: float = 0.1
    longest_retry_seconds: float = 5.0
    give_up_seconds: float = 3600.0
    plan_seconds: float = 1.0

    def __post_init__(self) -> None:
        most = {"batch_bytes": MOST_BATCH_BYTES, "batch_rows": MOST_BATCH_ROWS}
        for field in fields(self):
            value = getattr(self, field.name)
            if not 0 < value < math.inf:
                raise ValueError(f"{field.name}: must be finite and more than 0, not {value!r}")
            if value > most.get(field.name, math.inf):
                raise ValueError(f"{field.name}: must be at most {most[field.name]}, not {value!r}")
