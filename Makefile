# `make demo` and `make test` work on a fresh clone. Choose the interpreter with PYTHON=...
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
OLDEST_PYTHON ?= python3.11
# The tests that `coverage` and `test-oldest` run.
TESTS ?= tests
NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for python in python3 python3.15 python3.14 python3.13 python3.12 python3.11 python; \
	do $$python -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$python && break; done)

.PHONY: demo test coverage test-oldest lint lab docs tutorials

demo: $(VENV)/.installed
	$(BIN)/vinestore run demo --replace

# The kernels are compiled once, before two test processes would each do it.
test: $(VENV)/.installed-dev
	$(BIN)/python tests/compile_kernels.py
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile

coverage: $(VENV)/.installed-dev
	$(BIN)/python tests/compile_kernels.py
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile --cov --cov-report=term \
		--cov-report=html $(TESTS)

# Every library at its lower bound in pyproject.toml. Its Numba gets a cache of its own.
test-oldest: $(OLDEST)/.installed
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/numba OMP_NUM_THREADS=1 \
		$(OLDEST)/bin/python -m pytest -q $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(VENV)/.installed
	$(BIN)/vinestore lab

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

tutorials: $(VENV)/.installed
	$(BIN)/python docs/make_tutorials.py

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "vinestore needs Python 3.11 or later; name one with PYTHON=..."; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing vinestore and its libraries into $(VENV); the first time takes a few minutes."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing vinestore and its test tools into $(VENV); the first time takes a few minutes."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/.installed

# pip cannot choose the lowest versions; uv can. They have no wheels for the newest Pythons.
$(OLDEST)/.installed: pyproject.toml
	$(OLDEST_PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST)/bin/python --upgrade \
		--resolution lowest-direct --editable '.[dev]'
	@touch $@
