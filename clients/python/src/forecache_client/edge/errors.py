"""What can go wrong, by whose fault it is."""


class SetupError(Exception):
    """The agent cannot work as it is set up, and trying again will not help."""


class ObjectError(Exception):
    """One object cannot be held. The message is the reason that the service shows."""

    # What the origin has sent in vain, as far as that is known.
    size = 0


class NotStoredError(ObjectError):
    """The server does not store the object, whoever asks for it."""


class AbsentError(ObjectError):
    """The origin has no such object, or no such slice of it."""


class DeniedError(ObjectError):
    """The server or the origin does not give the object to such a request."""


class UnfinishedError(ObjectError):
    def __init__(self, size: int):
        super().__init__("the origin's file has just changed, and may still be being written")
        self.size = size


def error_for(status: int) -> type[ObjectError]:
    return AbsentError if status in (404, 410, 416) else ObjectError


class TooLargeError(ObjectError):
    def __init__(self, size: int, exact: bool = True):
        super().__init__(f"its {size} bytes{'' if exact else ' or more'} do not fit beside what is held")
        self.size = size


class ServerDownError(Exception):
    """The cache server does not answer, which says nothing about any object."""


class PurgeError(Exception):
    """A purge cannot be carried out for now. The message is the reason that the service shows."""

    retry_after = 5.0
