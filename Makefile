PYTHON ?= python3
BIN := .venv/bin
export ORT_DISABLE_TELEMETRY := 1
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --dist loadfile --no-loadscope-reorder

.PHONY: demo test quick lint types all-tests test-models install deb

demo: .venv/installed-train
	$(BIN)/mpn-edge demo

test: lint
	$(MAKE) --jobs 2 types all-tests

quick: lint
	$(PYTEST) -n 2 --quick

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/python -m compileall -q mpn_edge export runtime  # the tests start the command hundreds of times

types: .venv/installed-dev
	$(BIN)/mypy

all-tests: .venv/installed-dev
	$(PYTEST) -n 4

test-models: .venv/installed-dev
	cd tests && ../$(BIN)/python -m models

install: .venv/installed-dev

deb:
	$(PYTHON) runtime/deploy/deb/build.py mpn-edge.deb

.venv/installed-%: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[$*]"
	touch $@
