PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
FLOORS := .venv/floors

.PHONY: demo test test-slow test-all test-floors lint types types-on-windows ui bench fit docs

demo: $(READY)
	$(BIN)/topix demo

test: $(READY)
	$(BIN)/pytest -n auto --dist loadfile -m "not real and not slow"

# These share little and differ widely in length, so a free process takes from a busy one.
test-slow: $(READY)
	$(BIN)/pytest -n auto --dist worksteal -m "slow and not real"

test-all: $(READY)
	TOPIX_EXAMPLES=5 $(BIN)/pytest -n auto --dist loadfile

# uv can install the lowest version that each range allows, which pip cannot.
test-floors: $(READY)
	rm -rf $(FLOORS)
	$(BIN)/uv venv --quiet --python $(BIN)/python $(FLOORS)
	$(BIN)/uv pip install --quiet --python $(FLOORS) --resolution lowest-direct .
	$(FLOORS)/bin/topix demo --out $(FLOORS)/output
	$(FLOORS)/bin/topix report --out $(FLOORS)/output
	$(FLOORS)/bin/topix export index_levels --out $(FLOORS)/output -o $(FLOORS)/levels.xlsx
	$(FLOORS)/bin/dagster definitions validate -m topix_pipeline.definitions

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(MAKE) --jobs 2 types types-on-windows

types: $(READY)
	$(BIN)/mypy

types-on-windows: $(READY)
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32

bench: $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[bench]"
	$(BIN)/python -m topix_pipeline_tests.benchmarks

fit: $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[fit]"
	$(BIN)/python -m topix_pipeline_tests.fitting

docs: $(READY)
	$(BIN)/python -m topix_pipeline_tests.reference_docs

ui: $(READY)
	$(BIN)/topix ui

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
