"""Write the fixtures by running the released code: ``python tests/release/make.py CHECKOUT``.

CHECKOUT is a folder that holds commit e91c288. Run this to pin more, never to make a test pass.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    checkout = parser.parse_args().checkout.resolve()
    record = Path(__file__).resolve().with_name("record.py")
    # The notebooks' kernels inherit PYTHONPATH, so they run the released code too.
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, record, checkout], cwd=folder, env=environment, check=True)


if __name__ == "__main__":
    main()
