import subprocess
import sys

import psutil

from taildiv.service.runtime.workers.pool import run_locally
from tests.service.sweep.jobs import Parcel, copies_by_worker, job
from tests.support.needs import ROOT
from tests.support.processes import eventually


def test_shared_data_goes_once_to_each_worker():
    outcomes = dict(run_locally(2, job, Parcel(), {str(n): n for n in range(8)}))
    assert sorted(outcomes) == [str(n) for n in range(8)]
    assert [len(copies) for copies in copies_by_worker(outcomes.values()).values()] == [1, 1]


def test_a_killed_worker_loses_nothing_and_a_deadly_task_only_itself(tmp_path):
    tasks = {"a": 1, "once": tmp_path / "killed", "always": "poison", "b": 2, "c": 3}
    outcomes = dict(run_locally(2, job, Parcel(), tasks))
    assert (tmp_path / "killed").exists()
    assert "died at every attempt" in str(outcomes.pop("always"))
    assert {name for name, (pid, _) in outcomes.items() if pid} == {"a", "once", "b", "c"}


def test_stopping_early_ends_the_workers():
    finished = run_locally(1, job, Parcel(), {"quick": 1, "slow": "hang"})
    _, (pid, _) = next(finished)
    finished.close()
    assert not psutil.pid_exists(pid)


def test_workers_do_not_outlive_a_killed_parent():
    script = """
import time
from taildiv.service.runtime.workers.pool import run_locally
from tests.service.sweep.jobs import Parcel, job
for _, (pid, _) in run_locally(1, job, Parcel(), {"a": 1}):
    print(pid, flush=True)
    time.sleep(600)
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE) as p:
        try:
            worker = psutil.Process(int(p.stdout.readline()))
        finally:
            p.kill()

    def gone():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert eventually(gone)
