"""Worker processes keep to the cores that they are given, and stop when they are told."""

import os
import signal
import subprocess
import sys

import pytest

from otstats._workers import map_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="It needs Linux's process calls.")
# The workers would sleep for an hour. They share the pipe, so it closes only once they have ended.
SLEEPERS = """
import time
from otstats._workers import map_of

def sleep(_):
    print(flush=True)
    time.sleep(3600)

try:
    with map_of(2) as apply:
        list(apply(sleep, range(8)))
except KeyboardInterrupt:
    pass
"""


def test_all_cores_are_those_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    with map_of(-1) as apply:
        assert apply is map


def test_an_interrupt_ends_the_workers(tmp_path):
    (tmp_path / "run.py").write_text(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + SLEEPERS
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, tmp_path / "run.py"], **pipes) as process:
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)
        try:
            assert process.communicate(timeout=60)[1] == b""
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
