import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import psutil
import pytest

from taildiv.service.runtime import logs
from taildiv.service.runtime.secrets import remember
from taildiv.service.runtime.workers import pool as module
from taildiv.service.runtime.workers.inside import once
from taildiv.service.runtime.workers.pool import StoppedError, WorkerDiedError, WorkerPool
from tests.support import chores
from tests.support.processes import eventually


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(logs, "is_log", lambda: True)
    monkeypatch.setattr(module, "IDLE_SECONDS", 600)

    def run(chore, stall_minutes=5, stop=None, mark=None):
        return run.pool.run(chores.do, mark, chore, stop or threading.Event(), stall_minutes)

    with closing(WorkerPool()) as run.pool:
        yield run


def test_the_answer_comes_from_another_process_that_only_logs(run, capfd):
    assert run(chores.chatty) != os.getpid()
    out, err = capfd.readouterr()
    line = json.loads(err)
    assert (out, line["level"], line["message"]) == ("", "info", "Working")


def test_a_worker_serves_many_tasks_but_not_for_ever(run, monkeypatch):
    monkeypatch.setattr(module, "_MOST_TASKS", 3)
    first, *same, next_one = (run(os.getpid) for _ in range(4))
    assert (same, psutil.pid_exists(first), next_one != first) == ([first] * 2, False, True)

    psutil.Process(next_one).kill()
    eventually(lambda: next(iter(run.pool._idle)).process.poll())
    monkeypatch.setattr(module, "IDLE_SECONDS", 0.05)
    last = run(os.getpid)
    assert eventually(lambda: not psutil.pid_exists(last))


def test_a_killed_process_is_told_from_a_crashed_one(run, capfd):
    remember("hunter2")
    with pytest.raises(WorkerDiedError, match=r"signal 9.*out of memory"):
        run(chores.be_killed)
    with pytest.raises(WorkerDiedError, match="exit code 1"):
        run(chores.crash)
    assert "RuntimeError: no *** here" in json.loads(capfd.readouterr().err)["traceback"]


def test_an_errand_is_repeated_unless_its_worker_died_with_the_result(run, tmp_path):
    lines = tmp_path / "lines"
    with pytest.raises(WorkerDiedError):
        run(partial(chores.errand, lines, chores.be_killed))
    assert [run(partial(chores.errand, lines)) for _ in range(2)] == [1, 2]
    assert lines.read_text().split() == [str(os.getpid())] * 2
    with pytest.raises(WorkerDiedError, match="exit code 1"):  # the chore does not catch it
        run(partial(chores.errand, tmp_path))


def test_only_silence_counts_as_hanging(run, tmp_path, monkeypatch):
    mark = tmp_path / "pid"

    class Clock:
        """Stands still until the work has begun, and then gains a minute at each reading."""

        minutes = 0

        def monotonic(self):
            self.minutes += mark.exists()
            return 60 * self.minutes

    monkeypatch.setattr(module, "time", clock := Clock())
    assert run(partial(chores.beat, 500), 100, mark=mark) == 500
    assert clock.minutes > 100

    mark.unlink()
    with pytest.raises(WorkerDiedError, match="no progress for 2 minutes"):
        run(chores.hang, 2, mark=mark)
    assert not psutil.pid_exists(int(mark.read_text()))


def test_work_is_asked_to_stop_and_killed_if_it_does_not(run, tmp_path):
    def stopped(chore, mark):
        stop = threading.Event()
        with ThreadPoolExecutor(1) as threads:
            answer = threads.submit(run, chore, stop=stop, mark=mark)
            eventually(mark.exists)
            stop.set()
            return answer.result()

    assert stopped(chores.until_stopped, tmp_path / "willing") == "stopped"
    run.pool = WorkerPool(grace_seconds=0.1)
    with pytest.raises(StoppedError, match="killed"):
        stopped(chores.hang, tmp_path / "deaf")
    for name in ("willing", "deaf"):
        assert not psutil.pid_exists(int((tmp_path / name).read_text()))


SENT, ANSWERED = [], threading.Event()


def send_slowly():
    SENT.append("message")
    return ANSWERED.wait(180)


def test_a_slow_errand_does_not_delay_a_stop_and_is_not_repeated(run):
    run.pool, stop = WorkerPool(grace_seconds=0.1), threading.Event()
    send = partial(once, "the message", send_slowly)
    with closing(run.pool), ThreadPoolExecutor(1) as threads:
        first = threads.submit(run, send, stop=stop)
        eventually(lambda: SENT)
        stop.set()
        assert isinstance(first.exception(), StoppedError)
        second = threads.submit(run, send)
        ANSWERED.set()
        assert (second.result(), SENT) == (True, ["message"])


def test_a_worker_that_does_not_even_read_its_order_is_killed(run):
    os.kill(frozen := run(os.getpid), signal.SIGSTOP)
    with pytest.raises(WorkerDiedError, match="no progress"):
        run(partial(len, bytes(10_000_000)), stall_minutes=0.001)
    assert not psutil.pid_exists(frozen)
