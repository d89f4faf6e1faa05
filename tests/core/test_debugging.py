"""The kernels run as plain Python too, and report a bad index when they are asked to."""

import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from forecache.core.baselines.registry import BASELINES
from forecache.core.policies.registry import POLICIES
from scenarios import Driver, one_cache


def test_a_replay_without_the_compiler_gives_the_same_figures(replay, write):
    objects = np.random.default_rng(0).zipf(1.3, 400) % 60
    trace = write("t.csv", "object,size\n" + "".join(f"{item},{1 + item % 3}\n" for item in objects))
    policies = [f"--policy={name}" for name in (*POLICIES, *BASELINES) if name != "next-segment"]
    flags = [str(trace), "--capacity", "20B", "--slot", "10", "--follow", "0.7", *policies]
    command = [sys.executable, "-m", "forecache", "replay", *flags, "--json"]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    interpreted, compiled = json.loads(done.stdout)["results"], replay(*flags)
    for policy, figures in compiled.items():
        assert interpreted[policy]["utility"] == pytest.approx(figures["utility"], rel=1e-4), policy


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1")
def test_a_bad_index_behind_an_interface_is_an_error():
    driver = Driver(one_cache(policy="auto"))
    driver.request("a")
    queues = driver.controller.state.baseline.queues
    queues.caches = queues.caches[:0]
    with pytest.raises(IndexError):
        driver.request("b")
