PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
READY := $(VENV)/.installed

.PHONY: validate test test-slow lint docs bench results calibration exact-values

validate: $(READY)
	$(BIN)/qbench validate

# The workers already fill the cores.
test: export OPENBLAS_NUM_THREADS = 1
test: $(READY)
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

test-slow: export OPENBLAS_NUM_THREADS = 1
test-slow: $(READY)
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

bench: $(READY)
	$(BIN)/python -m pytest tests/benchmarks --benchmark-columns=min,median,rounds --results results/benchmarks

results: $(READY) exact-values
	$(BIN)/qbench validate --full --out results
	$(BIN)/qbench paper --full --out results/paper

calibration: $(READY)
	$(BIN)/qbench calibrate --out results

exact-values: $(READY)
	$(BIN)/python -c "from comparisons.validation import exact_values; exact_values.remake()"

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
