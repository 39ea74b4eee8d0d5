"""``python -m vinestore`` is the ``vinestore`` command."""

import sys

from vinestore.cli import main

sys.exit(main())
