"""Tells what each of a trace's files is, and which of a folder's or an archive's belong to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from forecache.errors import InputError
from forecache.ingest.binary_tables import ORACLE_GENERAL, PARQUET_MAGIC
from forecache.ingest.collection import File
from forecache.ingest.logs.exports import Export, find_export
from forecache.ingest.logs.sniffing import HOW_TO_GIVE_A_FORMAT, sniff
from forecache.ingest.packing import open_bytes, peek, unpacked, verify_left_out
from forecache.ingest.text import as_log_text
from forecache.traffic.logs.entry import Entry
from forecache.traffic.logs.formats.names import COLUMNS
from forecache.traffic.logs.formats.registry import Form, chosen_format
from forecache.traffic.logs.parser import PEER_LOG

NAMES_SHOWN = 5


@dataclass
class Layout:
    """What `--format` and `--columns` say."""

    format: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    # From --nginx-conf, where a log has more than the zone's requests.
    sift: Callable[[Entry], Entry] | None = None
    # The files that `kind_of` has found to be logs in the form of a table.
    exports: dict[File, Export] = field(default_factory=dict, init=False)

    @cached_property
    def form(self) -> Form | None:
        form = chosen_format(self.format, self.columns)
        return replace(form or Form(), sift=self.sift) if self.sift else form

    def kind_of(self, file: File) -> str:
        """One of log, table, parquet, oraclegeneral, empty and unknown."""
        if (self.format or "").casefold() == ORACLE_GENERAL or (
            not self.format and ORACLE_GENERAL in file.name.casefold().rpartition("/")[2].split(".")[1:]
        ):
            return ORACLE_GENERAL
        with open_bytes(file.path) as raw, unpacked(raw, file.name) as stream:
            is_parquet = peek(stream).startswith(PARQUET_MAGIC)
        if self.columns.keys() <= COLUMNS.keys() and (known := self.form or Form()).records:
            if export := find_export(file, is_parquet, known):
                self.exports[file] = export
                return "log"
        if is_parquet:
            return "parquet"
        # A table may have columns that no log has, so only a log's are checked here.
        form = self.form if self.format else Form() if self.columns else None
        with open_bytes(file.path) as raw, as_log_text(raw, file.name) as text:
            kind = sniff(text, form)
        return "table" if kind == "unknown" and self.columns else kind


def choose(files: list[File], layout: Layout, name: str) -> tuple[dict[File, str], list[str]]:
    """The files that make the trace, each with its kind, and a note of those that do not."""
    if len(files) == 1:
        return {files[0]: layout.kind_of(files[0])}, []
    kinds = {file: layout.kind_of(file) if file.is_named else _kind_of_found(file, layout) for file in files}
    others = [file for file, kind in kinds.items() if kind == "unknown" and not file.is_named]
    for file in others:
        verify_left_out(file.path, file.name)
        del kinds[file]
    kinds = {file: kind for file, kind in kinds.items() if kind != "empty"}
    if not kinds and others:
        return {others[0]: "unknown"}, []
    if not kinds:
        raise InputError(f"{name} has no requests")
    logs = [file.name for file, kind in kinds.items() if kind == "log"]
    tables = [file.name for file, kind in kinds.items() if kind not in ("log", "unknown")]
    if logs and tables:
        raise InputError(f"{logs[0]} is an access log and {tables[0]} a table; a trace's files must be of one kind")
    if logs and (unknown := [file.name for file, kind in kinds.items() if kind == "unknown"]):
        raise InputError(f"{unknown[0]} is not an access log in a known format. {HOW_TO_GIVE_A_FORMAT}")
    return kinds, list(_left_out(others))


def _kind_of_found(file: File, layout: Layout) -> str:
    """What is no text is passed over, but damage is not."""
    try:
        return "unknown" if PEER_LOG in file.name else layout.kind_of(file)
    except InputError as error:
        if str(error).startswith(f"{file.name} is "):
            return "unknown"
        raise


def _left_out(files: list[File]) -> Iterator[str]:
    if files:
        names = ", ".join(file.name for file in files[:NAMES_SHOWN]) + ", …" * (len(files) > NAMES_SHOWN)
        yield f"Left out {len(files):,} of the files, as they are no access logs or tables: {names}."
