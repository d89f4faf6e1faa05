import libcachesim
import numpy as np
import pytest

from forecache.core.baselines.registry import BASELINES

PEERS = {"lru": "LRU", "lfu": "LFU", "arc": "ARC", "s3fifo": "S3FIFO", "sieve": "Sieve", "gdsf": "GDSF"}


@pytest.mark.parametrize("policy", PEERS)
@pytest.mark.parametrize(("capacity", "largest"), [(20, 1), (137, 1), (5000, 100), (3000, 900)])
def test_hits_are_exactly_those_of_libcachesim(replay, write, policy, capacity, largest):
    rng = np.random.default_rng(capacity)
    objects = ((rng.zipf(1.2, 8000) + np.arange(8000) // 100) % 900).tolist()
    sizes = rng.integers(1, largest + 1, 900).tolist()
    peer = getattr(libcachesim, PEERS[policy])(cache_size=capacity, hashpower=16)
    hits = sum(peer.get(libcachesim.Request(obj_id=item, obj_size=sizes[item])) for item in objects)
    trace = write("t.csv", "object,size\n" + "".join(f"{item},{sizes[item]}\n" for item in objects))
    figures = replay(trace, "--capacity", f"{capacity}B", "--policy", policy, "--slot", 7)[policy]
    assert (figures["utility"], figures["prefetches"]) == (hits, 0)


@pytest.mark.parametrize("policy", BASELINES)
def test_every_baseline_keeps_what_fits_and_no_more(replay, write, policy):
    names = [first + second for first in "abcdef" for second in "abcde"]
    trace = write("t.csv", "object,time\n" + "".join(f"{name},{n}\n" for n, name in enumerate(names * 10)))
    roomy, tight = (replay(trace, "--capacity", capacity, "--policy", policy)[policy] for capacity in (300, 10))
    assert roomy["utility"] == 9 * len(names)
    # Of a loop, no cache can hit more than it holds in each round.
    assert tight["utility"] <= 9 * 10
