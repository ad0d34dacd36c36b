PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test kernels lint wheel-check floors keys

demo: .venv/installed
	$(BIN)/pod run envision-demo --out runs/make-demo --overwrite

# The tests start many processes, and with PYTHONDONTWRITEBYTECODE each would compile pod's source.
test: .venv/developer kernels
	$(BIN)/python -m compileall -q pod
	$(BIN)/pytest

kernels: .venv/developer
	$(BIN)/python tests/compile.py

lint: .venv/developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/developer
	PYTHON=$(BIN)/python bash .ci/wheel

keys: .venv/installed
	$(BIN)/python docs/make_keys.py > docs/keys.md

floors:
	PYTHON=$(PYTHON) bash .ci/floors

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/developer: .venv/installed
	$(BIN)/pip install --quiet --editable ".[dev,cluster]"
	touch $@
