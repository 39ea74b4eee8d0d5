import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from vinestore.errors import InputError
from vinestore.pipeline.jupyter.client import Kernel, run_notebook
from vinestore.pipeline.messages import KernelDied, NotebookFailure


def notebook(path, *sources):
    cells = [
        {"id": f"c{number}", "cell_type": "code", "source": source, "execution_count": None}
        | {"outputs": [], "metadata": {"tags": [] if number else ["parameters"]}}
        for number, source in enumerate(["given = None", *sources])
    ]
    content = {"nbformat": 4, "nbformat_minor": 5, "metadata": {}, "cells": cells}
    path.write_text(json.dumps(content))
    return path


def printed(path):
    cells = json.loads(path.read_text())["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    return "".join("".join(output.get("text", "")) for output in outputs)


@pytest.fixture(scope="module")
def kernel():
    with Kernel() as started:
        yield started


@pytest.mark.parametrize(
    "given", ["'\"\\", '"""\nprint(1)#', "{x} $y %z !w", "株\u2028😀", ["NA", "false"], False, 0.1]
)
def test_a_parameter_arrives_as_it_was_given(kernel, tmp_path, given):
    source = notebook(tmp_path / "{in}.ipynb", "import json; print(json.dumps(given))")
    kernel.run(source, tmp_path / "{out}" / "out.ipynb", {"given": given})
    assert printed(tmp_path / "{out}" / "out.ipynb") == json.dumps(given) + "\n"


def test_a_notebook_sees_nothing_of_the_one_before(kernel, tmp_path):
    output = tmp_path / "out.ipynb"
    kernel.run(notebook(tmp_path / "a.ipynb", "import os; os.chdir('..'); left = 1"), output, {})
    code = "import os; print('left' in globals(), os.getcwd())"
    kernel.run(notebook(tmp_path / "b.ipynb", code), output, {})
    assert printed(output) == f"False {os.getcwd()}\n"
    assert json.loads(output.read_text())["cells"][0]["execution_count"] == 1


def test_a_refusal_inside_a_notebook_is_the_same_refusal_outside(kernel, tmp_path):
    (tmp_path / "out.ipynb").write_text("earlier")
    code = "from vinestore.errors import InputError; raise InputError('too few rows')"
    with pytest.raises(InputError, match="^too few rows$"):
        kernel.run(notebook(tmp_path / "in.ipynb", code), tmp_path / "out.ipynb", {})
    assert (tmp_path / "out.ipynb").read_text() == "earlier"


def test_any_other_failure_is_saved_with_its_traceback(kernel, tmp_path):
    with pytest.raises(NotebookFailure, match="ZeroDivisionError.*\n.*out.ipynb"):
        kernel.run(notebook(tmp_path / "in.ipynb", "1 / 0"), tmp_path / "out.ipynb", {})
    assert "Traceback" in (tmp_path / "out.ipynb").read_text()


@pytest.mark.parametrize("content", ["{", "[]", '{"nbformat": 4}'])
def test_a_broken_notebook_is_refused(kernel, tmp_path, content):
    (tmp_path / "in.ipynb").write_text(content)
    with pytest.raises(InputError, match="not a valid notebook"):
        kernel.run(tmp_path / "in.ipynb", tmp_path / "out.ipynb", {})


def test_warnings_leave_the_notebook(kernel, tmp_path, capsys):
    codes = [
        "display('x', metadata={'vinestore': {'warning': 'at the end'}})",
        "import warnings, vinestore; warnings.warn('at once', vinestore.VinestoreWarning)",
    ]
    marked = kernel.run(notebook(tmp_path / "in.ipynb", *codes), tmp_path / "out.ipynb", {})
    assert marked == ["at the end"]
    assert capsys.readouterr() == ("", "Warning: at once\n")


def test_the_kernel_cannot_be_reached_from_another_machine(kernel):
    assert kernel.call("os.getpid") != os.getpid()
    sockets = psutil.Process(kernel.call("os.getpid")).net_connections("inet")
    assert {socket.laddr.ip for socket in sockets} <= {"127.0.0.1"}


def test_the_kernel_is_this_python_whatever_lies_around(tmp_path, monkeypatch):
    registered = tmp_path / "kernels" / "python3"
    registered.mkdir(parents=True)
    (registered / "kernel.json").write_text('{"argv": ["false"], "display_name": "other"}')
    (tmp_path / "random.py").write_text("raise SystemExit")
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    source = notebook(tmp_path / "in.ipynb", "import sys; print(sys.prefix)")
    run_notebook(source, tmp_path / "out.ipynb", {})
    assert printed(tmp_path / "out.ipynb") == sys.prefix + "\n"


def test_a_kernel_that_dies_is_reported(tmp_path):
    source = notebook(tmp_path / "in.ipynb", "import os; os._exit(1)")
    with pytest.raises(KernelDied):
        run_notebook(source, tmp_path / "out.ipynb", {})


def test_a_killed_command_leaves_no_kernel_and_no_scratch_files(tmp_path):
    busy = "import os, sys; print(os.getpid(), file=sys.stderr, flush=True)\nwhile True: pass"
    notebook(tmp_path / "in.ipynb", busy)
    code = (
        "from pathlib import Path; from vinestore.pipeline.jupyter.client import run_notebook;"
        "run_notebook(Path('in.ipynb'), Path('out.ipynb'), {})"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, stderr=subprocess.PIPE
    ) as command:
        orphan = psutil.Process(int(command.stderr.readline()))
        command.send_signal(signal.SIGKILL)
    deadline = time.monotonic() + 30
    while at_work(orphan) and time.monotonic() < deadline:
        time.sleep(0.05)
    if at_work(orphan):
        orphan.kill()
        pytest.fail("the kernel outlived its command")
    assert os.listdir(tmp_path) == ["in.ipynb"]


def at_work(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
