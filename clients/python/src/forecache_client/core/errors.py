"""What an explicit call can raise. Recording raises nothing."""

from collections.abc import Mapping
from typing import Any

from forecache_client.traffic.errors import ForecacheError as ForecacheError


class UnreachableError(ForecacheError):
    """No usable reply came. The service may or may not have acted on the call."""


class RefusedError(ForecacheError):
    """A reply with an error's status. `problem` is its RFC 9457 document, or empty if it had none."""

    def __init__(self, message: str, status: int, problem: Mapping[str, Any], retry_after: float = 0.0):
        super().__init__(message, status, problem, retry_after)
        self.status, self.problem, self.retry_after = status, problem, retry_after

    def __str__(self) -> str:
        return str(self.args[0])
