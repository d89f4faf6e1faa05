"""A controller's whole state as a series of byte strings, and back.

The first part describes the rest. Tables and their fields are matched by their stored names, so a release that adds
one reads older snapshots, in which it is zero.
"""

from collections.abc import Container, Iterator
from typing import Any

import msgspec
import numpy as np

from forecache.control.config import parse_deployment
from forecache.control.controller import Controller
from forecache.control.events import Selector
from forecache.control.migration.forecasts import restart_if_broken
from forecache.control.migration.stored_names import DIMENSIONS_STORED_AS, SPLIT_OFF, is_retired, stored_name
from forecache.control.names import Names
from forecache.control.read_ahead.discovery import Discovery
from forecache.control.read_ahead.following import Following
from forecache.control.read_ahead.rules import Rule, Rules
from forecache.control.rules.bans import Bans
from forecache.control.rules.overrides import Overrides
from forecache.control.rules.pins import Pins
from forecache.control.rules.purges import Purge, Purges
from forecache.control.rules.suspensions import Suspensions
from forecache.control.titles import Titles
from forecache.control.traits import note_traits
from forecache.core.engine.blocks import Block, written_bytes

PART_BYTES = 4 << 20
IDS_PER_PART = 20_000


class _Table(msgspec.Struct):
    dtype: Any
    length: int
    written: int


class _Rules(msgspec.Struct):
    bans: list[Selector]
    pins: list[tuple[Selector, list[str]]]
    purges: list[Purge]


class _Contents(msgspec.Struct):
    config: dict[str, Any]
    sources: dict[str, int]
    scalars: dict[str, Any]
    dimensions: dict[str, int]
    tables: dict[str, _Table]
    titles: dict[str, dict[str, float]]
    # Format 2 has none of these.
    rules: _Rules | None = None
    suspensions: Suspensions = {}
    title_openings: dict[str, int] = {}
    found_openings: dict[str, list[str]] = {}
    read_ahead: list[Rule] = []
    discovery: Discovery | None = None


def dump(controller: Controller) -> Iterator[bytes]:
    """The controller must not change until the last part has been taken."""
    contents = _Contents(controller.config.document(), controller.sources, {}, {}, {}, controller.titles.files)
    contents.title_openings, contents.found_openings = controller.titles.openings, controller.titles.found.files
    overrides, contents.suspensions = controller.overrides, controller.suspensions
    contents.rules = _Rules(sorted(overrides.bans.rules), list(overrides.pins.rules.items()), overrides.purges.kept)
    contents.read_ahead, contents.discovery = controller.following.rules.rows, controller.following.discovery
    data = []
    for path, block in controller.state.walk():
        contents.scalars |= {stored_name(path + name): getattr(block, name) for name in block.scalars}
        for name, table in block.tables.items():
            rows = getattr(block, name)
            contents.dimensions[DIMENSIONS_STORED_AS.get(table.per, table.per)] = len(rows)
            if not table.scratch:
                data.append(written_bytes(rows[: getattr(block, table.count)] if table.count else rows))
                described = _describe(rows.dtype, path + name)
                contents.tables[stored_name(path + name)] = _Table(described, len(rows), len(data[-1]))
    yield msgspec.msgpack.encode(contents)
    for raw in data:
        for start in range(0, len(raw), PART_BYTES):
            yield raw[start : start + PART_BYTES].tobytes()
    ids = controller.names.ids
    for start in range(0, len(ids), IDS_PER_PART):
        yield msgspec.msgpack.encode(ids[start : start + IDS_PER_PART])


def load(parts: Iterator[bytes]) -> Controller:
    contents = msgspec.msgpack.decode(next(parts), type=_Contents)
    controller = Controller(parse_deployment(contents.config))
    state, places = controller.state, _places(controller.state)
    # A snapshot with no timeline starts one afresh.
    state.timeline.started = False
    for full_name, stored in contents.tables.items():
        rows = np.zeros(stored.length, _rebuild(stored.dtype))
        for start in range(0, stored.written, PART_BYTES):
            part = np.frombuffer(next(parts), np.uint8)
            rows.view(np.uint8)[start : start + len(part)] = part
        if _is_in_use(full_name, places):
            _restore(rows, full_name, places)
    for full_name, value in contents.scalars.items():
        if _is_in_use(full_name, places):
            block, name, _ = places[full_name]
            setattr(block, name, value)
    dimensions = {stored: dimension for dimension, stored in DIMENSIONS_STORED_AS.items()}
    state.reserve(**{dimensions.get(stored, stored): length for stored, length in contents.dimensions.items()})
    state.reserve(stream=len(controller.network.caches) + 1)
    ids: list[str] = []
    while len(ids) < state.catalogue.object_count:
        ids += msgspec.msgpack.decode(next(parts))
    if stored_name("auto.counts.objects") not in contents.tables:
        note_traits(state, ids)
    controller.names, controller.sources = Names(ids), contents.sources
    controller.titles = titles = Titles(contents.titles, contents.title_openings, contents.found_openings)
    controller.suspensions = contents.suspensions
    controller.following = Following(Rules(contents.read_ahead), contents.discovery)
    if rules := contents.rules:
        controller.overrides = Overrides(Bans(rules.bans, titles), Pins(dict(rules.pins), titles), Purges(rules.purges))
    else:
        controller.overrides = Overrides.from_core(controller.scope)
    restart_if_broken(state, controller.config.policy.forecaster)
    return controller


def _places(state: Block) -> dict[str, tuple[Block, str, str]]:
    """For the stored name of each table and scalar: its block, its name there, and its path."""
    return {
        stored_name(path + name): (block, name, path + name)
        for path, block in state.walk()
        for name in (*block.tables, *block.scalars)
    }


def _is_in_use(stored: str, known: Container[str]) -> bool:
    if stored not in known and not is_retired(stored):
        raise LookupError(f"the snapshot has {stored}, which this release neither knows nor lists as retired")
    return stored in known


def _stored_fields(dtype: np.dtype, path: str) -> list[str]:
    return [stored_name(f"{path}.{field}").rpartition(".")[2] for field in dtype.names or ()]


def _describe(dtype: np.dtype, path: str) -> Any:
    if dtype.fields is None:
        return dtype.str
    return {
        "names": _stored_fields(dtype, path),
        "formats": [(field[0].base.str, field[0].shape) for field in dtype.fields.values()],
        "offsets": [field[1] for field in dtype.fields.values()],
        "itemsize": dtype.itemsize,
    }


def _rebuild(described: Any) -> np.dtype:
    if isinstance(described, str):
        return np.dtype(described)
    return np.dtype(described | {"formats": [(base, tuple(shape)) for base, shape in described["formats"]]})


def _restore(rows: np.ndarray, stored: str, places: dict[str, tuple[Block, str, str]]) -> None:
    block, name, path = places[stored]
    dtype = block.tables[name].dtype
    if rows.dtype == _rebuild(_describe(dtype, path)):
        setattr(block, name, rows.view(dtype))
    elif rows.dtype.names is None:
        setattr(block, name, rows.astype(dtype))
    else:
        columns = {}
        for block, name, path in (places[table] for table in (SPLIT_OFF.get(stored), stored) if table):
            setattr(block, name, converted := np.zeros(len(rows), block.tables[name].dtype))
            for field, own in zip(_stored_fields(converted.dtype, path), converted.dtype.names or (), strict=True):
                columns[f"{stored}.{field}"] = converted[own]
        for field in rows.dtype.names:
            if _is_in_use(f"{stored}.{field}", columns):
                columns[f"{stored}.{field}"][...] = rows[field]
