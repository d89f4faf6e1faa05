"""No deployment waits for another. These count work and check its order; benchmarks/tenants.py times it."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
import pytest

from forecache import limits
from forecache.api import plan_replies
from forecache.control import events
from forecache.control.intake.receipts import Checked
from forecache.control.views.plans import Holdings, Plan, difference
from forecache.errors import BusyError, UnavailableError
from forecache.runtime import scorekeeper
from forecache.runtime.ownership import owner as owner_module
from forecache.runtime.ownership.owner import Owner
from forecache.runtime.solver import Solver
from forecache.runtime.storage import journal as journal_module
from forecache.runtime.storage import records, snapshots
from forecache.runtime.storage.journal import Command, Journal
from forecache.store.interface import Lease
from forecache.store.urls import open_store
from scenarios import Driver, one_cache, paper_network, random_slots

MANUAL = one_cache(slot={"manual": True})


@pytest.fixture
def store(tmp_path):
    opened = open_store(f"sqlite:///{tmp_path}/state.db")
    yield opened
    opened.close()


def command(event):
    return Command(lambda _: Checked(event), configures=isinstance(event, events.Configure))


def create(store, name, document=MANUAL, began=0.0):
    lease = Lease(name, "here")
    store.acquire(lease, 600, create=True)
    journal = Journal(store, lease)
    journal.commit([command(events.Configure(document, began))])
    return journal


def reloaded(journal):
    twin = Journal(journal.store, journal.lease)
    twin.load()
    return twin


def run(scenario):
    asyncio.run(asyncio.wait_for(scenario, 60))


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


def test_readers_of_a_busy_deployment_take_one_thread_share_results_and_are_bounded(store, monkeypatch):
    busy, other, asked = create(store, "busy"), create(store, "other"), []
    monkeypatch.setattr(limits, "QUEUED_READS", 20)
    monkeypatch.setattr(scorekeeper, "SCRAPE_SECONDS", 0.01)

    async def scenario():
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(2))
        owner, neighbour = Owner(busy, Solver()), Owner(other, Solver())
        with busy.lock:
            same = [asyncio.create_task(owner.read(asked.append, "same")) for _ in range(80)]
            distinct = [asyncio.create_task(owner.read(lambda _: None, n + 1)) for n in range(30)]
            assert (await neighbour.submit(command(events.Close())))["slot"] == 2
            assert (await owner.figures())["slots"] == 0
        await asyncio.gather(*same)
        refused = [type(found) for found in await asyncio.gather(*distinct, return_exceptions=True) if found]
        assert (len(asked), refused) == (1, [BusyError] * 11)

    run(scenario())


def test_a_read_never_gets_a_result_from_before_it_was_asked(store):
    journal, begun, may_end = create(store, "a"), threading.Event(), threading.Event()

    def slow(_):
        begun.set()
        may_end.wait(60)
        return "old"

    async def scenario():
        owner = Owner(journal, Solver())
        first = asyncio.create_task(owner.read(slow, "key"))
        await until(begun.is_set)
        second = asyncio.create_task(owner.read(lambda _: "new", "key"))
        await asyncio.sleep(0)
        may_end.set()
        assert await asyncio.gather(first, second) == ["old", "new"]

    run(scenario())


def with_a_deferred_draft(store):
    journal = create(store, "a", one_cache(policy="xc", slot={"seconds": 3600}), time.time())
    journal.commit([command(events.Predictions("guide", 30_000 * ["old"]))])
    version = journal.plan.version
    (receipt,) = journal.commit([command(events.Predictions("guide", ["new"], weight=np.array([1e6])))])
    assert receipt["version"] == version
    return journal


def held(controller):
    return [name for part in controller.plan().document()["caches"].values() for name in part["objects"]]


@pytest.mark.parametrize("restart", [None, "from the log", "from a snapshot"])
def test_readers_share_one_deferred_draft_and_it_is_stored(store, restart):
    journal = with_a_deferred_draft(store)
    if restart == "from a snapshot":
        journal.snapshot()
    journal = reloaded(journal) if restart else journal
    before = journal.position.sequence

    async def scenario():
        owner = Owner(journal, Solver())
        for _ in range(2):
            assert all("new" in found for found in await asyncio.gather(*(owner.read(held, n + 1) for n in range(9))))
        await owner.retire()

    run(scenario())
    assert journal.position.sequence == before + 1
    assert list(reloaded(journal).parts()) == list(journal.parts())


@pytest.mark.parametrize("hangs", [False, True])
def test_without_a_store_a_reader_gets_the_plan_that_was_last_published(store, monkeypatch, hangs):
    journal, may_fail = with_a_deferred_draft(store), threading.Event()

    def fail(*_):
        may_fail.wait(60 * hangs)
        raise UnavailableError("the store is down")

    monkeypatch.setattr(store, "append", fail)
    monkeypatch.setattr(owner_module, "DRAFT_SECONDS", 0.05 if hangs else 60)

    async def scenario():
        owner = Owner(journal, Solver())
        assert await owner.read(held) == ["old"]
        assert (await owner.read(lambda controller: controller.route("new", None)))["origin"] == 1
        assert (await owner.read(lambda controller: controller.explain("new")))["object"] == "new"
        may_fail.set()
        await owner.retire()

    run(scenario())


def test_calls_are_served_while_an_outage_is_caught_up_and_their_predictions_outlast_it(store):
    hour, slots = 3600, 2000
    began = time.time() - (slots + 0.5) * hour
    journal = create(store, "a", one_cache(policy="auto", slot={"seconds": hour}), began)

    async def scenario():
        owner = Owner(journal, Solver())
        receipt = await owner.submit(command(events.Predictions("guide", ["x"], ttl_slots=2)))
        assert receipt["slot"] < slots / 2
        await until(lambda: journal.plan.slot > slots)
        await owner.retire()

    run(scenario())
    state = journal.controller.state
    assert (state.slot, state.clock) == (slots + 1, pytest.approx(began + slots * hour, abs=60))
    assert state.predictions.rows["last"][: state.predictions.row_count].tolist() == [slots + 2]
    assert reloaded(journal).plan.document() == journal.plan.document()


def test_catching_up_stops_at_the_limit_and_ends_in_the_present(store, monkeypatch):
    monkeypatch.setattr(limits, "SLOTS_CLOSED_AT_ONCE", 100)
    journal = create(store, "a", one_cache(slot={"seconds": 3600}), time.time() - 500.5 * 3600)

    async def scenario():
        owner = Owner(journal, Solver())
        await until(lambda: journal.controller.state.clock > time.time() - 3600)
        await owner.retire()

    run(scenario())
    assert journal.plan.slot == 101


@pytest.mark.parametrize("copy_bytes", [snapshots.COPY_BYTES, 1000])
def test_writes_go_on_while_a_snapshot_is_stored(store, monkeypatch, copy_bytes):
    journal, put_blob, may_store = create(store, "a"), store.put_blob, threading.Event()
    monkeypatch.setattr(journal_module, "SNAPSHOT_AFTER_ENTRIES", 2)
    monkeypatch.setattr(snapshots, "COPY_BYTES", copy_bytes)
    monkeypatch.setattr(store, "put_blob", lambda *arguments: may_store.wait(60) and put_blob(*arguments))

    async def scenario():
        owner = Owner(journal, Solver())
        for name in "abcde":
            await owner.submit(command(events.Requests([name])))
        assert not snapshots.sequences(store, "a")
        may_store.set()
        await owner.retire()

    run(scenario())
    assert 2 in snapshots.sequences(store, "a")
    assert reloaded(journal).controller.figures(None) == journal.controller.figures(None)


def test_a_copy_from_before_a_reload_is_not_stored(store):
    journal = create(store, "a")
    store_snapshot = journal.copy_for_snapshot()
    journal.load()
    store_snapshot()
    assert not snapshots.sequences(store, "a")


def test_an_idle_owner_leaves_the_store_alone_until_it_is_asked_to_recheck(store, monkeypatch):
    journal, resyncs = create(store, "a"), []
    resync = journal.resync

    def fail_twice():
        resyncs.append(1)
        if len(resyncs) <= 2:
            raise UnavailableError("timed out")
        resync()

    monkeypatch.setattr(journal, "resync", fail_twice)
    monkeypatch.setattr(owner_module, "IDLE_SECONDS", 0.01)
    monkeypatch.setattr(owner_module, "RETRY_SECONDS", 0.01)

    async def rest(owner):
        rests.append(len(resyncs))
        await real_rest(owner)

    rests, real_rest = [], Owner._rest
    monkeypatch.setattr(Owner, "_rest", rest)

    async def assert_stays_at_rest_after(count):
        await until(lambda: count in rests)
        await asyncio.sleep(10 * owner_module.IDLE_SECONDS)
        assert len(resyncs) == count

    async def scenario():
        owner = Owner(journal, Solver())
        await assert_stays_at_rest_after(0)
        owner.recheck()
        await assert_stays_at_rest_after(3)
        assert not journal.unsure
        await owner.submit(command(events.Close()))
        await until(lambda: not journal.has_unlogged_figures())
        await owner.retire()

    run(scenario())
    assert records.unpack(store.read("a", 2, 1)[0].data, records.Record).totals


def test_a_delta_is_the_difference_of_two_plans_and_names_only_what_changed(monkeypatch):
    document = paper_network()
    driver, plans = Driver(document), []
    for slot in random_slots(np.random.default_rng(0), document, [f"o{n}" for n in range(30)], 30):
        driver.play(slot)
        plans.append(driver.controller.plan().holdings)
    pairs = [(plans[a], plans[b], cache) for a in range(30) for b in range(a % 3, 30, 3) for cache in plans[0].caches]
    expected = [difference(before.objects(cache), now.objects(cache)) for before, now, cache in pairs]
    monkeypatch.delattr(Holdings, "objects")
    for (before, now, cache), change in zip(pairs, expected, strict=True):
        assert now.describe(cache, before) == change | {"reactive": now.reactive[cache]}
    assert any(change["set"] and change["drop"] for change in expected)


def test_a_delta_is_worked_out_once_for_all_edges(store, monkeypatch):
    journal, document, rendered = create(store, "deltas"), Plan.document, []
    base = journal.plan.holdings
    journal.commit([command(events.Requests(["a"])), command(events.Close())])
    monkeypatch.setattr(plan_replies, "SMALL_PLAN", 0)
    monkeypatch.setattr(Plan, "document", lambda *arguments: rendered.append(1) or document(*arguments))

    async def scenario():
        owner = Owner(journal, Solver())
        for _ in range(2):
            replies = await asyncio.gather(*(plan_replies.render_plan(owner, journal.plan, None, base) for _ in "abc"))
        assert msgspec.json.decode(replies[-1]) == document(journal.plan, None, base)

    run(scenario())
    assert len(rendered) == 1
