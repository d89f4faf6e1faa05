"""From the access log to the service: each request once, under the id that the service itself would give it."""

import os
import shutil

from forecache_client.edge.reading.follower import Follower

PIECES = ["/", "/", ".", "..", "a", "é", "%2e", "%2F", "%25", "%", "%20", "+", "%C3%A9", "%E9", "%81", "%00", "?", "#"]


def test_each_request_counts_once_through_rotations_and_restarts(site, edge, origin):
    origin.statuses["/absent"] = 404
    site.configure()
    agent = site.agent(edge)
    log = edge.access_log

    def play(name):
        for number in range(5):
            edge.get(f"/{name}/{number}")
        site.wait(lambda: any(f"/{name}/4" in file.read_text() for file in log.parent.glob(log.name + "*")))

    edge.get("/absent")
    edge.get("/head", method="HEAD")
    play("first")
    log.rename(f"{log}.1")
    play("before-reopening")
    edge.reopen_log()
    site.wait(lambda: edge.get("/absent") and log.stat().st_size)
    play("after-reopening")
    site.wait_for_requests(15)

    assert agent.stop() == 0
    play("while-stopped")
    shutil.copy(log, f"{log}.2")
    os.truncate(log, 0)
    play("after-truncation")
    with log.open("a") as file:
        file.write("not a request\n")
    agent.start()
    site.wait(lambda: site.report()["dropped_requests"] == 1)
    site.wait_for_requests(25)


def test_a_half_written_line_waits_for_its_end(tmp_path):
    log = tmp_path / "access.log"
    log.write_bytes(b"one\ntw")
    follower = Follower(log)
    assert (follower.read(), follower.read()) == ([b"one"], [])
    with log.open("ab") as file:
        file.write(b"o\n")
    assert follower.read() == [b"two"]


def test_a_truncation_is_seen_even_if_the_log_has_outgrown_its_old_length(tmp_path):
    log = tmp_path / "access.log"
    log.write_bytes(b"one\n")
    follower = Follower(log)
    assert follower.read() == [b"one"]
    log.write_bytes(b"two\nthree\n")
    assert follower.read() == [b"two", b"three"]
