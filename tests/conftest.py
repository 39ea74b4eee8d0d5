import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# No deadline: a first example may have to compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("VINESTORE_SHARED", ROOT.parent / "shared")).resolve()
    if not (folder / "data").is_dir():
        pytest.skip("the real data is absent; set VINESTORE_SHARED to its folder")
    return folder
