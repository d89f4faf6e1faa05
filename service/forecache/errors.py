"""The errors that a user can cause or meet. Each message names the cause and the place."""

from forecache.traffic.errors import ForecacheError as ForecacheError
from forecache.traffic.errors import InputError as InputError
from forecache.traffic.errors import quote as quote


class BadRowsError(InputError):
    """A batch in which no row could be used."""

    def __init__(self, message: str, rejected: int, errors: list[dict[str, object]]):
        super().__init__(message)
        self.rejected = rejected
        self.errors = errors


class MalformedError(InputError):
    """A body that cannot be parsed at all."""


class TooLargeError(InputError):
    pass


class UnauthorizedError(ForecacheError):
    pass


class NotFoundError(ForecacheError):
    pass


class ConflictError(ForecacheError):
    pass


class PreconditionError(ForecacheError):
    pass


class DeclinedError(ForecacheError):
    """All went well, but the answer is no: a check found a fault, or a change was not agreed to."""


class BusyError(ForecacheError):
    """Too much is waiting. The same call can be made again shortly."""


class UnavailableError(ForecacheError):
    """The store, or the deployment's owner, cannot be reached for now."""


class UnreadableStateError(ForecacheError):
    """Stored state is damaged."""


class NewerFormatError(UnreadableStateError):
    """Stored state comes from a later release."""
