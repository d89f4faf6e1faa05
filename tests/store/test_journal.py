import numpy as np
import pytest

from forecache.control import events
from forecache.control.controller import Controller
from forecache.control.intake import checks as intake
from forecache.control.intake.receipts import Checked
from forecache.control.views.totals import totals
from forecache.errors import NewerFormatError, UnavailableError, UnreadableStateError
from forecache.runtime.storage import image, records, snapshots
from forecache.runtime.storage.journal import Command, Journal
from forecache.store.interface import Entry, Lease
from scenarios import paper_network, random_slots

DOCUMENT = paper_network(slot={"requests": 5})
SLOTS = random_slots(np.random.default_rng(0), DOCUMENT, [f"o{n}" for n in range(30)], 40)


def reopen(store):
    lease = Lease("a", "here")
    store.acquire(lease, 60, create=True)
    journal = Journal(store, lease)
    journal.load()
    return journal


def create(store):
    journal = reopen(store)
    journal.commit([Command(lambda _: Checked(events.Configure(DOCUMENT)), configures=True)])
    return journal


def command(check, body, key=None):
    return Command(lambda controller: check(body, controller.network), key, "digest")


def play(journal, slots):
    for slot in slots:
        commands = [command(intake.check_predictions, body) for body in slot["predictions"]]
        receipts = journal.commit([*commands, command(intake.check_requests, {"requests": slot["requests"]})])
        assert all(isinstance(receipt, dict) for receipt in receipts)


def standing(journal):
    return journal.plan.document(), journal.controller.figures(None)


def with_three_snapshots(store):
    journal = create(store)
    for start in (0, 10, 20):
        play(journal, SLOTS[start : start + 10])
        journal.snapshot()
    play(journal, SLOTS[30:])
    return journal


def test_two_snapshots_are_kept_with_the_log_behind_the_older(store):
    journal = with_three_snapshots(store)
    _, older = snapshots.sequences(store, "a")
    assert store.read("a", 0, 1)[0].position.sequence == older + 1
    assert standing(reopen(store)) == standing(journal)


def test_a_damaged_snapshot_falls_back_to_the_older_and_two_are_refused(store, caplog):
    journal = with_three_snapshots(store)
    newer, older = snapshots.sequences(store, "a")
    store.put_blob(journal.lease, f"snapshot/{newer}/3", b"\x01junk")
    reopened = reopen(store)
    assert standing(reopened) == standing(journal)
    assert f"part 3 of the snapshot at entry {newer} is damaged" in caplog.text
    store.drop_blobs(reopened.lease, [f"snapshot/{older}/0"])
    with pytest.raises(UnreadableStateError, match="entry 1 of the log is missing"):
        reopen(store)


def test_a_newer_format_is_refused_and_left_untouched(store):
    journal = create(store)
    head, data = store.head("a"), bytes([records.FORMAT_VERSION + 1]) + b"future"
    store.append(journal.lease, head, [Entry(records.position_after(head, data), data)])
    before = store.read("a", 0, 10)
    with pytest.raises(NewerFormatError, match="upgrade forecache"):
        reopen(store)
    assert (store.read("a", 0, 10), store.blob_keys("a")) == (before, [])


def test_an_event_that_fails_to_apply_is_set_aside(store, monkeypatch):
    journal, apply = create(store), Controller.apply

    def failing(controller, event, now, **options):
        apply(controller, event, now, **options)
        if event.objects == ["poison"]:
            raise RuntimeError("a bug")

    monkeypatch.setattr(Controller, "apply", failing)
    outcomes = journal.commit(
        [command(intake.check_requests, {"object": [name], "location": ["l0"]}) for name in ("a", "poison", "b")]
    )
    assert [type(outcome) for outcome in outcomes] == [dict, UnavailableError, dict]
    for opened in (journal, reopen(store)):
        assert (opened.controller.figures(None)["requests"], len(opened.set_aside)) == (2, 1)


def test_a_write_whose_reply_was_lost_counts_once(store, monkeypatch):
    journal, append = create(store), store.append

    def lose_reply(*arguments):
        append(*arguments)
        raise UnavailableError("timed out")

    batch = command(intake.check_requests, {"object": ["a"], "location": ["l0"]}, key="once")
    with monkeypatch.context() as patch:
        patch.setattr(store, "append", lose_reply)
        with pytest.raises(UnavailableError):
            journal.commit([batch])
    assert journal.commit([batch])[0]["accepted"] == 1
    assert journal.controller.figures(None)["requests"] == 1


def test_a_later_algorithm_does_not_rewrite_published_figures(store, monkeypatch):
    journal = create(store)
    play(journal, SLOTS)
    journal.log_figures()
    monkeypatch.setattr(image, "ALGORITHM_VERSION", image.ALGORITHM_VERSION + 1)
    parse = image.parse_deployment
    monkeypatch.setattr(image, "parse_deployment", lambda given: parse(given | {"policy": {"name": "obc", "sigma": 9}}))
    later = reopen(store)
    assert later.plan.version != journal.plan.version
    assert totals(later.controller.state) == pytest.approx(totals(journal.controller.state))
