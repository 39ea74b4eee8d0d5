"""Workers that cannot run vinestore, in processes of our own on this machine."""

import os
import re
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import ExitStack

import pytest

from vinestore.errors import InputError
from vinestore.pipeline.parallel import dask_cluster

distributed = pytest.importorskip("distributed")

# What each worker does before it starts.
FAULTS = {
    "no vinestore": ("sys.modules['vinestore'] = None", "cannot import it .*vinestore"),
    "no numba": ("sys.modules['numba'] = None", "cannot import it .*numba"),
    "another release": (
        "import importlib.metadata as m; usual = m.version\n"
        "m.version = lambda name: '0.0.1' if name == 'vinestore' else usual(name)",
        "has vinestore 0.0.1",
    ),
}


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and a function that adds a faulty worker and gives its address."""
    with ExitStack() as stack:
        local = distributed.LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
        )
        address = stack.enter_context(local).scheduler_address
        client = stack.enter_context(distributed.Client(address, set_as_default=False))

        def add_worker(fault):
            code = f"import sys\n{FAULTS[fault][0]}\nfrom dask.__main__ import main; main()"
            command = [sys.executable, "-c", code, "worker", address, "--no-nanny"]
            command += ["--host", "127.0.0.1", "--no-dashboard", "--nthreads", "1"]
            command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(tmp_path)]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            client.wait_for_workers(1, timeout=120)
            return next(iter(client.nthreads()))

        yield address, add_worker


def in_background(function):
    """A future that does not keep the tests from ending if `function` waits for ever."""
    future = Future()

    def run():
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def run_a_task(address, submitted):
    with dask_cluster.connect(address) as cluster:
        task = cluster.submit(os.getpid, ())
        submitted.set()
        return task.result()


@pytest.mark.parametrize("fault", ["no vinestore", "no numba"])
def test_a_faulty_worker_is_named_before_any_task_is_sent(cluster, fault):
    address, add_worker = cluster
    worker, submitted = add_worker(fault), threading.Event()
    with pytest.raises(InputError, match=f"{re.escape(worker)} {FAULTS[fault][1]}"):
        in_background(lambda: run_a_task(address, submitted)).result(60)
    assert not submitted.is_set()


@pytest.mark.parametrize("fault", ["no vinestore", "another release"])
def test_a_faulty_worker_that_joins_a_waiting_run_is_named(cluster, fault):
    address, add_worker = cluster
    submitted = threading.Event()
    run = in_background(lambda: run_a_task(address, submitted))
    assert submitted.wait(60)
    worker = add_worker(fault)
    with pytest.raises(InputError, match=f"{re.escape(worker)} {FAULTS[fault][1]}"):
        run.result(60)
