PYTHON ?= python3
VENV ?= .venv
RUN := $(VENV)/bin/python
READY := $(VENV)/.ready

.PHONY: paper test test-heavy faults lint bench bench-check

paper: $(READY)
	$(RUN) -m reproduce all

test: $(READY)
	$(RUN) -m pytest -q -n 2 --dist loadfile $(ARGS)

test-heavy: $(READY)
	$(RUN) -m pytest -q -n 2 -m heavy $(ARGS)

faults: $(READY)
	$(RUN) -m tests.faults $(ARGS)

lint: $(READY)
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

bench: $(READY)
	$(RUN) -m tests.benchmarks.track $(ARGS)

# Each benchmark once, for its result and not for its time.
bench-check: $(READY)
	$(RUN) -m pytest -q tests/benchmarks --benchmark-disable

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(RUN) -m pip install --quiet --constraint constraints.txt --editable ".[fast,dask,dev]"
	touch $@
