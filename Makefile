PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: run ui test lint benchmarks studies clean

run: $(VENV)/.run $(VENV)/.kernels  ## Tomorrow's risk for the home in ./data: the sample, unless you set up your own
	$(BIN)/sv-pipeline run

ui: $(VENV)/.run $(VENV)/.kernels  ## Dagster's web UI on that home
	$(BIN)/sv-pipeline ui

test: $(VENV)/.dev $(VENV)/.kernels
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.bench $(VENV)/.kernels  ## Speed and memory beside the peers; see docs/benchmarks.md
	for name in fits optima reader; do $(BIN)/python -m benchmarks.$$name || exit; done

studies: $(VENV)/.bench $(VENV)/.kernels  ## The long statistical studies
	for name in accuracy intervals; do $(BIN)/python -m benchmarks.$$name || exit; done

clean:
	rm -rf $(VENV)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(INSTALL) .
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@ $(VENV)/.run

# numba's cache misses a change to a kernel that another file's kernel calls, so any change to the source clears it.
$(VENV)/.kernels: $(shell find sv_pipeline -name '*.py') | $(BIN)/python
	@find sv_pipeline -name '*.nb[ic]' -delete
	@touch $@
