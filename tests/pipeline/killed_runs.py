"""Kill runs at seeded moments; started by test_kill.py as ``killed_runs.py DATA FOLDER``.

Each run is a fork of this process, which has loaded the compiled kernels already. FOLDER gets a
store with one earlier model, `undisturbed`, and for each moment a copy in which a run was killed.
"""

import contextlib
import os
import random
import shutil
import signal
import sys
import threading
import time
from pathlib import Path

from vinestore.pipeline import stages
from vinestore.pipeline.parallel import checkpoints
from vinestore.pipeline.settings import STAGES, resolve
from vinestore.store.database import Database

# Twenty moments: in each stage, one in its work, one in its transaction, one in its commit, and
# one anywhere from its start to its end.
SPANS = ("work", "transaction", "commit", "stage")


def settings_for(data, **more):
    return resolve("default", {"data": data, "max_component": 4, "workers": 1, **more})


def run(data, out, at_span):
    """Do all stages, with `at_span(stage, span)` as a context manager around each span."""
    writing = Database.writing

    @contextlib.contextmanager
    def watched(database, name):
        leave_work()
        with contextlib.ExitStack() as commit, writing(database, name) as connection:
            with at_span(stage, "transaction"):
                yield connection
            commit.enter_context(at_span(stage, "commit"))

    Database.writing = watched
    try:
        for stage in STAGES:
            with at_span(stage, "stage"), contextlib.ExitStack() as work:
                work.enter_context(at_span(stage, "work"))
                leave_work = work.close
                stages.FUNCTIONS[stage](stages.open_stage("new", out, settings_for(data), stage))
    finally:
        Database.writing = writing


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def main(data, folder):
    checkpoints.FLUSH_SECONDS = 0
    stages.run_stages("earlier", folder / "before", settings_for(data, holdout=20))
    seconds = {}

    @contextlib.contextmanager
    def timed(*span):
        started = time.perf_counter()
        yield
        seconds[span] = time.perf_counter() - started

    run(data, shutil.copytree(folder / "before", folder / "undisturbed"), timed)

    for seed, target in enumerate((stage, span) for stage in STAGES for span in SPANS):

        @contextlib.contextmanager
        def killed(*span, target=target, seed=seed):
            if span == target:
                threading.Timer(random.Random(seed).random() * seconds[span], die).start()
            yield
            # If this run was quicker than the timed one, the moment is the span's last.
            if span == target:
                die()

        out = shutil.copytree(folder / "before", folder / "-".join(target))
        if (child := os.fork()) == 0:
            run(data, out, killed)
            os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
