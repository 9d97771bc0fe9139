PYTHON ?= python3
# Such as `make test EXTRAS=,cuda13`, which also runs the tests that need a real GPU.
EXTRAS ?=
BIN := .venv/bin
EMULATOR ?= ../shared/tools/cuda-emulator

.PHONY: demo test test-cupy gpu-compilers quick versions lint bench

demo: .venv/installed
	$(BIN)/gpuhdr demo --force -o out/demo

test: .venv/with-dev$(EXTRAS)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# The CUDA tests on real CuPy and NVRTC, over a stand-in for the driver. It needs g++ and the CUDA headers.
test-cupy: .venv/with-dev,cuda13
	@test -d $(EMULATOR) || { echo "no CUDA emulator at $(EMULATOR): set EMULATOR"; exit 1; }
	PYTHONPATH=$(EMULATOR) $(BIN)/pytest -q -n auto --maxprocesses 4 -p ptxemu --ignore tests/batch -k "cuda and not double and not spills"

gpu-compilers: .venv/with-dev$(EXTRAS)
	PYTHONPATH=tests $(BIN)/python -m bench.gpu_compilers

quick: .venv/with-dev$(EXTRAS)
	GPUHDR_BACKEND=numpy $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

versions:
	.ci/versions oldest
	.ci/versions oldest-video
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
