"""A deployment as a file that someone has edited, and the flags that stand for parts of one."""

import json
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from forecache import limits
from forecache.control.config import LogIds
from forecache.control.validation import describe
from forecache.errors import InputError, quote
from forecache.ingest.documents import parse_json
from forecache.ingest.packing import open_bytes
from forecache.ingest.text import as_text


def read_deployment(path: Path) -> dict[str, Any]:
    with open_bytes(path) as file, as_text(file, str(path)) as text:
        content = text.read(limits.CONFIG_BYTES + 1)
    if len(content) > limits.CONFIG_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.CONFIG_BYTES >> 20} MiB for a deployment")
    # Names are composed as those in tables are, and a message's line is the editor's.
    content = unicodedata.normalize("NFC", content).replace("\r\n", "\n").replace("\r", "\n")
    document = parse_json(content, str(path))
    if not isinstance(document, dict):
        raise InputError(f"{path}: a deployment must be a JSON object")
    _refuse_repeats(content, path)
    return document


def log_id_flags(ids: dict[str, Any] | None, slice_size: str | None) -> dict[str, Any]:
    """The fields of `log_ids` that --ids, --drop and --slice give."""
    given = dict(ids or {})
    if slice_size is not None:
        given["slice"] = int(slice_size) if re.fullmatch(r"[0-9]{1,20}", slice_size) else slice_size
    try:
        LogIds.model_validate(given)
    except ValidationError as error:
        problem = describe(error)
        raise InputError(f"--{problem}" if problem.startswith(("slice", "drop")) else f"--ids: {problem}") from None
    return given


def _refuse_repeats(content: str, path: Path) -> None:
    """A parser keeps the last of two equal keys, so a cache that was copied and not renamed would vanish."""

    def check(pairs: list[tuple[str, Any]]) -> None:
        for key, times in Counter(key for key, _ in pairs).items():
            if times > 1:
                raise InputError(f"{path}: {quote(key)} appears twice in one object")

    try:
        json.loads(content, object_pairs_hook=check, parse_int=str)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
