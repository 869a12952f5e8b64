PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: run ui test lint benchmarks studies clean

run: $(VENV)/.run  ## Tomorrow's risk for the home in ./data: the sample, unless you set up your own
	$(BIN)/sv-pipeline run

ui: $(VENV)/.run  ## Dagster's web UI on that home
	$(BIN)/sv-pipeline ui

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.bench  ## Speed and memory beside the peers; see docs/benchmarks.md
	for name in fits rolling kernels optima startup reader chains ingestion bookkeeping cantin pages horizons scaling nightly pooled_cost; do $(BIN)/python -m benchmarks.$$name || exit; done

studies: $(VENV)/.bench  ## The long statistical studies
	for name in accuracy pooled premium intervals regressors sv_accuracy estimators samplers backtest_power bad_data portfolios fund kills; do $(BIN)/python -m benchmarks.$$name || exit; done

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
