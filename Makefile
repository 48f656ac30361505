PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-thorough test-all lint docs bench

demo: .venv/.installed
	@$(BIN)/python examples/demo.py out

test: .venv/.installed-test
	$(BIN)/python -m pytest -q -n auto --dist worksteal

# The tests that take seconds each, more seeds, and the PyPSA and pandapower readers.
test-thorough: .venv/.installed-test
	$(BIN)/python -m pytest -q -n auto -m "thorough and not slow and not pglib"

# Adds the full-size studies, and the PGLib cases from a package of 375 MB.
test-all: .venv/.installed-test .venv/.installed-pglib
	$(BIN)/python -m pytest -q -n auto -m ""

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-test
	$(BIN)/python tools/api_reference.py
	$(BIN)/python tools/case_format.py
	$(BIN)/python tools/glossary.py
	$(BIN)/python tools/manual.py --update
	$(BIN)/mkdocs build --strict

bench: .venv/.installed-bench
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q equilibrium dynamics
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	$(BIN)/python -m compileall -q equilibrium dynamics
	touch $@
