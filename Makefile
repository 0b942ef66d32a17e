PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-long lint

run: .venv/installed
	$(BIN)/qlattice run ground_state_quench

test: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not long'

test-long: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m long

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qlattice needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[test]'
	touch $@ .venv/installed
