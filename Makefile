# Each target sets up .venv if it must. Choose the interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# `make NEST= ...` does not install NEST.
NEST ?= $(VENV)/.nest
INSTALL := $(BIN)/python -m pip install --quiet
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal

.PHONY: demo test test-all check-release lint bench data docs pictures site reproduce

demo: $(NEST)
	$(BIN)/neuroenergetics demo --out results

test: $(VENV)/.test $(NEST)
	$(PYTEST) -m "not slow and not release" $(ARGS)

test-all: $(VENV)/.test $(NEST)
	$(PYTEST) -m "not release" $(ARGS)

check-release:
	.ci/check-release

lint: $(VENV)/.lint $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

data: $(VENV)/.test
	$(BIN)/python tests/public_data.py

docs: $(VENV)/.site
	$(BIN)/python docs/tables.py

pictures: data
	NEUROENERGETICS_DATA="$${NEUROENERGETICS_DATA:-$(CURDIR)/data}" $(BIN)/python docs/pictures.py

# `--strict` lets a faulty docstring pass, so the last line fails on the warnings about those.
site: $(VENV)/.site
	$(BIN)/python docs/pages.py
	$(BIN)/zensical build --strict --clean 2>build/site.log || { cat build/site.log; exit 1; }
	@! grep -E '^(griffe|mkdocstrings)' build/site.log

reproduce: $(NEST)
	$(BIN)/neuroenergetics reproduce --all --out results

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench $(VENV)/.site: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	@touch $@

# NEST has wheels for Linux on x86-64 and for recent macOS only. All else works without it.
$(VENV)/.nest: pyproject.toml | $(BIN)/python
	@if $(INSTALL) --only-binary nest-simulator --editable ".[nest]"; then touch $@; else \
		$(INSTALL) --editable . && \
		echo "NEST could not be installed from a wheel, so this goes on without NEST."; fi
