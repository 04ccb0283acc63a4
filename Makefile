PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test test-all lint ui bench fit docs

demo: $(READY)
	$(BIN)/topix demo

test: $(READY)
	$(BIN)/pytest -n auto --dist loadfile -m "not real and not slow"

test-all: $(READY)
	TOPIX_EXAMPLES=5 $(BIN)/pytest -n auto --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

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
