PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal
OPTIONS := tests/meaning/test_every_option.py
COMMANDS ?=

.PHONY: demo test slow options lint docs outputs benchmarks notebooks

demo: .venv/.run
	$(BIN)/radepi analyze --out demo --force

test: .venv/.develop
	$(BIN)/python -m compileall -q radepi  # many tests start a process, which may not be allowed to store its own
	$(PYTEST) -m "not manual and not slow" --ignore $(OPTIONS)

slow: .venv/.develop
	$(PYTEST) -m slow

options: .venv/.develop
	$(PYTEST) $(OPTIONS) -k "$(COMMANDS)"

lint: .venv/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

docs: .venv/.develop
	$(BIN)/mkdocs build --strict
	$(PYTEST) -m manual tests/test_docs.py tests/test_notebooks.py

outputs: .venv/.develop
	$(BIN)/python -m docs.examples

benchmarks: .venv/.run
	$(BIN)/python -m benchmarks

notebooks: .venv/.develop
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python notebooks/refresh.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.develop: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint,docs]"
	touch $@
