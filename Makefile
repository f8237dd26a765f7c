PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test test-long lint format wheel lowest

demo: .venv/installed
	$(BIN)/python examples/demo.py demo

# Many tests start the program, which would compile itself anew each time if Python keeps no bytecode.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q pipeledger
	$(BIN)/python -m pytest -q -n 2 -m "not long"

test-long: .venv/installed-dev node_modules/installed
	$(BIN)/python -m compileall -q pipeledger
	$(BIN)/python -m pytest -q -n 2 -m long

lint: .venv/installed-dev node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

format: .venv/installed-dev node_modules/installed
	$(BIN)/ruff format .
	npm run --silent format

wheel: .venv/installed-dev
	$(BIN)/python .ci/check_install.py

lowest: .venv/installed-dev
	$(BIN)/python .ci/check_install.py --lowest

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@

# The linters, and the check of the page's accessibility.
node_modules/installed: package.json
	npm install --include=dev --no-audit --no-fund --loglevel=error
	touch $@
