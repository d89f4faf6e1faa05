"""Tells an access log from a table, by content."""

import re
from itertools import islice
from typing import IO, Literal

from forecache.traffic.errors import BadLineError
from forecache.traffic.logs.entry import HEADER
from forecache.traffic.logs.formats.registry import Form
from forecache.traffic.logs.lines import numbered_lines
from forecache.traffic.logs.parser import Parser

LOG_WITHIN_LINES = 10_000
HOW_TO_GIVE_A_FORMAT = (
    "Give its format as your server's configuration has it, such as --format '$remote_addr [$time_local] \"$request\" "
    "$status $body_bytes_sent' or --format '%h %t \"%r\" %>s %b', or name the fields of a table or of JSON, such as "
    "--columns object=url,size=bytes,time=ts"
)

_JSON_START = re.compile(r'\{\s*+"')
_TABLE_HEADER = re.compile(r'(?:^|[,;\t|])[\s"#]{0,9}object[\s"]{0,9}(?:$|[,;\t|])', re.IGNORECASE)


def sniff(text: IO[str], form: Form | None = None) -> Literal["log", "table", "empty", "unknown"]:
    """Whichever comes first decides: a line of a log, or a table's header."""
    parser = Parser(form)
    kind: Literal["log", "empty", "unknown"] = "empty"
    for _, line in islice(numbered_lines(text), LOG_WITHIN_LINES):
        if form and (form.is_given or (isinstance(line, str) and _JSON_START.match(line))):
            return "log"
        kind = "unknown" if kind == "empty" else kind
        if isinstance(line, str):
            try:
                if parser.parse(line) is not HEADER:
                    return "log"
                # A table may have a comment that looks like any other directive.
                kind = "log" if line.lower().startswith("#fields:") else kind
            except BadLineError:
                if not line.startswith("{") and _TABLE_HEADER.search(line):
                    return "table"
                kind = "unknown"
    return kind
