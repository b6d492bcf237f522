PYTHON ?= python3
VENV ?= .venv
PINS ?= constraints.txt
RUN := $(VENV)/bin/python
READY := $(VENV)/.ready
DOCS_READY := $(VENV)/.docs-ready

.PHONY: paper docs test test-site test-heavy test-oldest test-newest faults same-bits calibration lint bench bench-check

paper: $(READY)
	$(RUN) -m reproduce all

docs: $(DOCS_READY)
	NO_MKDOCS_2_WARNING=1 $(RUN) -m mkdocs build
	@echo "Open site/index.html in a browser."

# Each process takes half of the tests in order, so neighbours share their fixtures and kernels.
# The first to finish takes over half of the other's rest. The many processes that tests start
# should neither compile the package's source anew, nor leave BLAS threads spinning as they wait.
test: $(READY)
	PYTHONDONTWRITEBYTECODE= OPENBLAS_THREAD_TIMEOUT=4 $(RUN) -m pytest -q -n 2 --dist worksteal $(ARGS)

test-site: docs
	$(RUN) -m pytest -q tests/site $(ARGS)

test-heavy: $(READY)
	$(RUN) -m pytest -q -n 2 -m heavy $(ARGS)

# The lower bounds of pyproject.toml, taken as exact versions.
test-oldest:
	rm -rf .venv-oldest && mkdir .venv-oldest
	sed -nE 's/.*"([a-z]+)(\[[a-z]+\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml > .venv-oldest/pins
	$(MAKE) test VENV=.venv-oldest PINS=.venv-oldest/pins

test-newest:
	rm -rf .venv-newest
	$(MAKE) test VENV=.venv-newest PINS=/dev/null

faults: $(READY)
	$(RUN) -m tests.faults $(ARGS)

# For a change that should alter no result. ARGS starts with the commit to compare with.
same-bits: $(READY)
	$(RUN) -m tests.same_bits $(or $(ARGS),HEAD)

calibration: $(READY)
	$(RUN) -m tests.calibration.publish $(ARGS)

lint: $(READY)
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy
	$(VENV)/bin/lint-imports --no-cache

bench: $(READY)
	$(RUN) -m tests.benchmarks.track $(ARGS)

# Each benchmark once, for its result and not for its time.
bench-check: $(READY)
	$(RUN) -m pytest -q tests/benchmarks --benchmark-disable

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(RUN) -m pip install --quiet --constraint $(PINS) --editable ".[fast,molecules,dask,dev]"
	touch $@

$(DOCS_READY): $(READY)
	$(RUN) -m pip install --quiet --constraint $(PINS) --editable ".[docs]"
	touch $@
