"""What is wrong with an input. Each message names the cause and the place."""


class ForecacheError(Exception):
    """The message is fit to show as it is."""


class InputError(ForecacheError, ValueError):
    """A body, file or flag that cannot be used."""


class BadLineError(ValueError):
    """The message never quotes the line."""


def quote(value: object, most: int = 60) -> str:
    """A user's value, short and printable, for a message."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a number that long"
    text = repr(value[: most + 1] if isinstance(value, str) else value)
    return text if len(text) <= most else text[:most] + "…"
