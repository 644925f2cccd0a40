PYTHON ?= python3
VENV ?= .venv
WORKERS ?= logical
BIN := $(VENV)/bin

.PHONY: demo test docs test-cluster bench results tables outputs

demo: $(VENV)/.has-core
	$(BIN)/fastyard study

test: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -rsfE --numprocesses $(WORKERS) --maxprocesses 4 --dist worksteal

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

test-cluster: $(VENV)/.has-dev
	tests/cluster/run.sh $(abspath $(BIN))/python -v

bench: $(VENV)/.has-bench
	$(BIN)/python -m bench.peers

results: $(VENV)/.has-bench
	for script in results/scripts/[a-z]*.py; do \
		$(BIN)/python -m results.scripts.$$(basename $$script .py) || exit 1; \
	done
	$(BIN)/python -m tools.figures

tables: $(VENV)/.has-dev
	$(BIN)/python -m tools.figures
	$(BIN)/python -m tools.key_reference

outputs: $(VENV)/.has-dev
	$(BIN)/python -m tools.pages

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
