"""Runs `forecache` in a fork of a process that has loaded it already, which saves seconds of CPU at each start."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["preloaded"])


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, log, environment):
        self.args, self._process = arguments, FORKS.Process(target=_run, args=(arguments, log, environment))
        log.touch()
        # The first start makes the fork server, which in some versions of Python has only this way to find its module.
        path = filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
        with mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(path)):
            self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


def _run(arguments, log, environment):
    from forecache.cli import main

    with log.open("ab") as output:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(output.fileno(), stream.fileno())
    os.environ.clear()
    os.environ.update(environment)
    sys.exit(main(arguments))
