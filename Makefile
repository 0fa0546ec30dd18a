PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint figures bench

run: $(VENV)/.has-run
	$(BIN)/fdjax optimize paper --impose-assumptions
	$(BIN)/fdjax optimize paper --save results/paper-optimum.toml
	$(BIN)/fdjax simulate results/paper-optimum.toml

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: $(VENV)/.has-run
	set -e; for study in sims/*.py optim/*.py; do echo "== $$study"; $(BIN)/python $$study; done

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@ $(VENV)/.has-run
