"""Which formats a log is read by: all that are known, or the one that `--format` and `--columns` describe."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from ... import limits
from ...errors import InputError, quote
from ..entry import Entry
from ..fields import RecordFormat
from . import w3c
from .layouts import TextFormat
from .names import COLUMNS, plain
from .presets import PRESETS
from .records import NGINX, RECORD_FORMATS

GIVEN = "the given format"
# The fields under which a shipper may keep a raw line, or a record.
WRAPPERS = (
    "message", "MESSAGE", "@message", "line", "log", "textPayload", "body", "msg", "_msg", "_raw", "original",
    "event", "_source", "jsonPayload", "fields", "json", "data", "attributes",
)  # fmt: skip


@dataclass(frozen=True)
class Form:
    texts: tuple[TextFormat, ...] = PRESETS
    records: tuple[RecordFormat, ...] = RECORD_FORMATS
    # Whether Common, Combined and W3C lines are read.
    takes_standards: bool = True
    # A `#Fields:` line that the log lacks.
    header: str = ""
    # By role, the fields that the operator has named.
    columns: Mapping[str, str] = field(default_factory=dict)
    is_given: bool = False
    # Is given each line that has been read, to mark those that are not of the cache.
    sift: Callable[[Entry], Entry] | None = None

    @property
    def layout(self) -> TextFormat | None:
        """The operator's own, if there is one."""
        return self.texts[0] if self.texts and self.texts[0].name == GIVEN else None


def _named(*names: str, takes_standards: bool = False) -> Form:
    texts = tuple(form for form in PRESETS if form.name in names)
    records = tuple(form for form in RECORD_FORMATS if form.name in names)
    return Form(texts, records, takes_standards, is_given=True)


NAMED = {
    **dict.fromkeys(("common", "combined", "apache", "varnishncsa", "w3c", "iis"), _named(takes_standards=True)),
    "nginx": _named("nginx JSON", takes_standards=True),
    "json": Form((), RECORD_FORMATS, takes_standards=False, is_given=True),
    "cloudfront": _named("CloudFront", takes_standards=True),
    "cloudfront-realtime": _named("CloudFront"),
    "traefik": _named("Traefik", takes_standards=True),
    "istio": _named("Istio", "Envoy"),
    **{
        form.name.lower().replace(" ", "-"): _named(form.name)
        for form in (*PRESETS, *RECORD_FORMATS)
        if form.name not in ("nginx JSON", "JSON", "CloudFront", "Traefik", "Istio")
    },
}


def chosen_format(text: str | None, columns: Mapping[str, str] | None = None) -> Form | None:
    """None leaves it to the content."""
    if text is None and not columns:
        return None
    for column in columns or ():
        if column not in COLUMNS:
            raise InputError(f"columns: a log has no column {quote(column)}; it has {', '.join(COLUMNS)}")
    roles = {COLUMNS[column]: name for column, name in (columns or {}).items()}
    if text is None:
        return Form(columns=roles)
    if len(text) > limits.LOG_FORMAT_LENGTH:
        raise InputError(f"format: is longer than the limit of {limits.LOG_FORMAT_LENGTH} characters")
    if named := next((form for name, form in NAMED.items() if plain(name) == plain(text)), None):
        return replace(named, columns=roles)
    if text.lower().startswith("#fields:"):
        header, reader = "#Fields: " + text[len("#fields:") :], w3c.Reader(roles)
        reader.read_directive(header)
        if not reader.has_fields:
            raise InputError("format: the fields must include a URL and a status, such as cs-uri-stem and sc-status")
        return Form((), (), True, header, roles, is_given=True)
    if not re.search("[$%]", text):
        raise InputError(
            f"format: {quote(text)} is neither a layout with $variables or %directives, in single quotes, nor one of "
            + ", ".join(sorted(NAMED))
        )
    return Form((_compile(text, tuple(roles.items())),), (), takes_standards=False, columns=roles, is_given=True)


@lru_cache(maxsize=64)
def _compile(text: str, columns: tuple[tuple[str, str], ...]) -> TextFormat:
    form = RecordFormat(GIVEN, default_status=200, amend=NGINX.amend if "completion" in text else None)
    compiled = TextFormat(form, text, columns={role: name.removeprefix("$") for role, name in columns})
    if compiled.layout.missing:
        raise InputError(f"columns: the format has no field {quote(compiled.layout.missing[0])}")
    if not compiled.layout.has_url:
        raise InputError("format: has no URL; it needs $request, $request_uri or $uri, or %r or %U, in single quotes")
    return compiled
