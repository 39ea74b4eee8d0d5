import os
import subprocess
import sys

import pytest

FILES = {
    "__init__.py": "",
    "constants.py": "OFFSET = 1.0\n",
    "helper.py": "from vinestore.numerics.jit import inline\n"
    "from toy.constants import OFFSET\n"
    "@inline\ndef shift(x):\n    return x + OFFSET\n",
    "main.py": "from vinestore.numerics.jit import kernel\n"
    "from toy import helper\n"
    "@kernel\ndef double(x):\n    return 2 * helper.shift(x)\n",
}


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)
    return tmp_path / "toy"


def run(toy, **variables):
    """The kernel's value in a new process, and the number of lines that announce compiling."""
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    result = subprocess.run(
        [sys.executable, "-B", "-c", "from toy.main import double; double(1); print(double(1.0))"],
        cwd=toy.parent,
        env=environment | variables,
        capture_output=True,
        text=True,
        check=True,
    )
    return float(result.stdout), result.stderr.count("Compiling")


def test_the_cache_follows_helpers_and_constants_in_other_files(toy):
    assert run(toy) == (4.0, 1)
    (toy / "unrelated.py").write_text("x = 1\n")
    assert run(toy) == (4.0, 0)
    (toy / "helper.py").write_text(FILES["helper.py"].replace("x + OFFSET", "3 * x + OFFSET"))
    assert run(toy) == (8.0, 1)
    (toy / "constants.py").write_text("OFFSET = 2.0\n")
    assert run(toy) == (10.0, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")
def test_an_install_that_cannot_be_written_caches_in_the_users_folder(toy, tmp_path):
    (toy / "__pycache__").write_text("a file in its place stops even root from writing there")
    home = str(tmp_path / "cache")
    assert [run(toy, XDG_CACHE_HOME=home) for _ in range(2)] == [(4.0, 1), (4.0, 0)]
