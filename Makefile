PYTHON ?= python3
# Such as `make test EXTRAS=,cuda13`, which also runs the tests that need a real GPU.
EXTRAS ?=
BIN := .venv/bin

.PHONY: demo test quick versions lint bench

demo: .venv/installed
	$(BIN)/gpuhdr demo --force -o out/demo

test: .venv/with-dev$(EXTRAS)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

quick: .venv/with-dev$(EXTRAS)
	GPUHDR_BACKEND=numpy $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

versions:
	.ci/versions oldest
	.ci/versions newest

lint: .venv/with-dev$(EXTRAS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/with-bench$(EXTRAS)
	$(BIN)/python -m bench

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv
