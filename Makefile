PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS := traffic tables signals rounds quality prediction private speed scale failover \
	churn reader dask_loop actors actors_links

.PHONY: help demo test lint compose-test soak bench docs

help: ## List these commands
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1:\2/p' Makefile | awk -F: '{printf "make %-14s%s\n", $$1, $$2}'

demo: .venv/base ## Set up .venv, and solve one problem in three ways
	@$(BIN)/python examples/demo.py

test: .venv/dev ## Set up .venv, and run the tests that need no Docker
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal -m "not docker"

lint: .venv/dev ## ruff on everything, and mypy --strict on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/base ## Write docs/options.md from the options' declarations
	$(BIN)/python -m diht.settings.manual > docs/options.md

compose-test: .venv/dev ## Run docker-compose.yml with real containers, and break it
	$(BIN)/pytest -q -m docker tests/deploy

soak: .venv/dev ## 30,000 runs with random faults, 100,000 malformed messages, and the search of Raft
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m support.sweep 0 29999
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m support.fuzz 100000
	$(BIN)/python examples/raft_search.py

bench: .venv/bench ## Every measured ratio, beside its target
	@# The rival in actors.py. Its own pins would downgrade scipy, and Dask brings all that it needs.
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps xoscar
	@set -e; for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "diht needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/base .venv/dev .venv/bench: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.$(if $(filter base,$(@F)),,[$(@F)])'
	@touch $@
