"""Whatever a block declares survives a new network, forgetting and a snapshot, or is declared rebuilt."""

import numpy as np
import pytest

from forecache.control import layout
from forecache.control.config import parse_deployment
from forecache.control.migration import snapshot, stored_names
from forecache.control.migration.migrate import migrate
from forecache.control.migration.renumbering import renumber
from forecache.control.network import Network
from forecache.core import step
from forecache.core.engine.blocks import Block, Index, Link, Table
from forecache.core.engine.carrying import Renumbering, carry
from forecache.core.state import State
from scenarios import OBJECTS, paper_network, trained

KINDS = [("auto", "whole"), ("auto", "fractional"), ("oec", "whole"), ("xc", "fractional"), ("ogd", "fractional")]


def columns(state):
    """Each stored scalar and field: its block, its name there, its path, and its table if it has one."""
    for path, block in state.walk():
        yield from ((block, name, path + name, None) for name in block.scalars)
        for name, table in block.tables.items():
            for field in () if table.scratch else table.fields:
                column = f"{name}.{field}".rstrip(".")
                yield block, column, path + column, table


def values(block, name, table):
    if table is None:
        return getattr(block, name)
    return block.column(name)[: getattr(block, table.count) if table.count else None]


def is_rebuilt(block, name):
    counted = {table.count for listed, table in block.tables.items() if listed in block.rebuilt}
    return name in counted or name in block.rebuilt or name.partition(".")[0] in block.rebuilt


def busy(policy, placement):
    driver = trained(paper_network(policy=policy, placement=placement, budget={"per_slot": 3}, slot={"seconds": 10}))
    driver.post("controls", {"pin": [{"object": "o3"}], "ban": ["o9"], "drain": ["c0"]})
    driver.post("objects", {"objects": [{"object": "o2", "utility": 3}]})
    driver.predict("o5", "o6", ttl_slots=5)
    driver.request("o1", "o2", location="l0")
    layout.signal(driver.controller.state, step.SYNC)
    return driver.controller


def mark(state):
    """Gives each field a value of its own, so that none survives by being 0. No kernel may run on that."""
    for number, (block, name, _, table) in enumerate(columns(state)):
        if table is None:
            if name not in {listed.count for listed in block.tables.values()}:
                setattr(block, name, block.scalars[name](number + 1))
        elif not isinstance(table.fields[name.partition(".")[2]], Index | Link):
            column = block.column(name)
            column.T[...] = (np.arange(len(column)) + number) % 100 + 1


@pytest.mark.parametrize(("policy", "placement"), KINDS)
def test_a_migration_to_the_same_network_changes_nothing(policy, placement):
    controller = busy(policy, placement)
    old = controller.state.copy()
    new = migrate(controller.state, controller.network, controller.network, np.arange(old.catalogue.object_count))
    for (block, name, path, table), (twin, *_) in zip(columns(old), columns(new), strict=True):
        if path == "learner.peak":
            # An upper bound, which must also cover the demand that a new path would start from.
            assert twin.peak >= block.peak
        elif not is_rebuilt(block, name):
            before, after = np.atleast_1d(values(block, name, table)), np.atleast_1d(values(twin, name, table))
            length = min(len(before), len(after))
            assert not before[length:].any(), path
            np.testing.assert_allclose(after[:length] * 1.0, before[:length] * 1.0, atol=1e-9, err_msg=path)


@pytest.mark.parametrize("change", ["a new cache", "forgetting"])
def test_every_field_follows_its_row(change):
    controller = busy("auto", "fractional")
    old, document = controller.state, controller.config.document()
    kept = np.arange(0, len(OBJECTS), 2 if change == "forgetting" else 1)
    if change == "a new cache":
        document["caches"]["a"], document["locations"]["l0"]["a"] = {"capacity": 3}, 1.0
    network = Network(parse_deployment(document))
    new = layout.new_state(network)
    origins = renumber(old, new, controller.network, network, kept, True)
    mark(old)
    carry(old, new, origins)
    positions = {
        (type(block), kind.position)
        for block, _, _, table in columns(old)
        for kind in (table.fields.values() if table else ())
        if isinstance(kind, Index)
    }
    for (block, name, path, table), (twin, *_) in zip(columns(old), columns(new), strict=True):
        if is_rebuilt(block, name) or (type(block), name) in positions:
            continue
        before, after = values(block, name, table), values(twin, name, table)
        if table is None:
            assert after == before or name in {listed.count for listed in block.tables.values()}, path
            continue
        if table.count:
            (field, index), *_ = ((field, kind) for field, kind in table.fields.items() if isinstance(kind, Index))
            items = values(block, f"{table.name}.{field}", table)
            before = before[origins[index.dimension].new_rows[items] >= 0]
        elif table.per in origins:
            rows = origins[table.per].old_rows
            before, after = before[rows[rows >= 0]], after[np.flatnonzero(rows >= 0)]
        if isinstance(kind := table.fields[name.partition(".")[2]], Index):
            before = origins[kind.dimension].new_rows[before]
        elif isinstance(kind, Link):
            before = np.where(before, origins[kind.dimension].new_rows[before - 1] + 1, 0)
        np.testing.assert_array_equal(after[: len(before)], before, err_msg=path)


def test_a_table_along_a_new_dimension_needs_nothing_but_its_declaration():
    class Novel(Block):
        hours = Table("hour", requests="f8", busiest=Link("cache"))

    old, new = Novel(), Novel()
    old.reserve(hour=3)
    old.hours[:] = [(5, 1), (6, 2), (7, 0)]
    carry(old, new, {"cache": Renumbering.of(np.array([-1, -1, 0]), 2)})
    assert new.hours.tolist() == [(5, 3), (6, 0), (7, 0)]


@pytest.mark.parametrize(("policy", "placement"), KINDS)
def test_a_snapshot_has_every_field(policy, placement):
    controller = busy(policy, placement)
    loaded = snapshot.load(iter(list(snapshot.dump(controller))))
    for (block, name, path, table), (twin, *_) in zip(columns(controller.state), columns(loaded.state), strict=True):
        np.testing.assert_array_equal(values(twin, name, table), values(block, name, table), err_msg=path)


def test_stored_names_are_distinct_and_each_listed_one_exists():
    paths = [path for _, _, path, _ in columns(State())]
    assert len(set(map(stored_names.stored_name, paths))) == len(paths)
    assert [
        name for name in stored_names.STORED_AS if not any(f"{path}.".startswith(f"{name}.") for path in paths)
    ] == []


def test_a_field_that_was_renamed_without_its_stored_name_is_refused_and_not_lost(monkeypatch):
    parts = list(snapshot.dump(busy("auto", "whole")))
    monkeypatch.delitem(stored_names.STORED_AS, "catalogue.objects.footprint")
    with pytest.raises(LookupError, match=r"catalogue\.objects\.bulk"):
        snapshot.load(iter(parts))
