"""The baseline that fetches each segment's follower, and with it the scoring of all that is read ahead."""

import json

import pytest

from forecache.control.read_ahead.next_segment import next_segment


@pytest.fixture
def play(replay, write):
    def play_rows(rows, capacity="1MB"):
        trace = write("t.csv", "time,object,size\n" + "".join(f"{1e9 + time},{name},{n}\n" for time, name, n in rows))
        deployment = {"caches": {"c": {"capacity": capacity}}, "slot": {"seconds": 10}, "fill_seconds": 1}
        flags = ("--deployment", write("d.json", json.dumps(deployment)), "--policy", "next-segment")
        return replay(trace, *flags)["next-segment"]

    return play_rows


@pytest.mark.parametrize(
    ("name", "follower"),
    [
        ("/vod/7/720p/seg_00099.ts", "/vod/7/720p/seg_00100.ts"),
        ("/vod/7/chunk-stream0-9.m4s", "/vod/7/chunk-stream0-10.m4s"),
        ("/film.mp4#slice=3", "/film.mp4#slice=4"),
        ("41", "42"),
        ("/vod/7/master.m3u8", None),
        ("/" + "1" * 2000, None),
    ],
)
def test_the_follower_has_the_next_number_in_its_file_name(name, follower):
    assert next_segment(name) == follower


def test_a_follower_hits_once_it_has_arrived_and_is_fetched_only_once(play):
    figures = play([(0, "s1.ts", 100), (0.5, "s2.ts", 200), (1.5, "s3.ts", 600), (21, "s2.ts", 200)])
    # s2 first came too soon. s4 was fetched in vain, at the mean size of the others.
    assert (figures["hit_ratio"], figures["prefetches"], figures["prefetch_bytes"]) == (2 / 4, 3, 200 + 600 + 300)
    assert (figures["origin_ratio"], figures["origin_byte_ratio"]) == (4 / 4, 1200 / 1100)
    assert figures["regret_since_slot"] == 1


def test_a_follower_takes_up_room_and_can_be_evicted_unused(play):
    figures = play([(0, "s1.ts", 100), (2, "a", 100), (3, "b", 100), (4, "s2.ts", 100)], capacity="200B")
    assert (figures["hit_ratio"], figures["prefetches"]) == (0, 2)
