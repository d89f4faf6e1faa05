"""The errors that a user can cause or meet. Each message names the cause and the place."""


class ForecacheError(Exception):
    """The message is fit to show as it is."""


class InputError(ForecacheError, ValueError):
    """A body, file or flag that cannot be used."""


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


def quote(value: object, most: int = 60) -> str:
    """A user's value, short and printable, for a message."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a number that long"
    text = repr(value[: most + 1] if isinstance(value, str) else value)
    return text if len(text) <= most else text[:most] + "…"
