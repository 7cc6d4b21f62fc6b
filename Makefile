PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

BUILT := .venv/.built
TOOLS := .venv/.tools

.PHONY: run test lint docs clean

run: $(BUILT)
	$(BIN)/fciqmc run inputs/ne.yaml --overwrite

test: $(BUILT) $(TOOLS)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 $(TESTS)

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint csrc/*.pyx csrc/*.pxi csrc/*.pxd
	$(BIN)/mypy

docs: $(BUILT)
	$(BIN)/python -m scripts.input_reference > docs/input.md

clean:
	rm -rf .venv build *.egg-info fciqmc_cli/core/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(BUILT): setup.py pyproject.toml $(wildcard csrc/*) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# The extras alone, since asking pip for .[test] would compile the core again.
$(TOOLS): pyproject.toml | $(BUILT)
	$(BIN)/python -c "import tomllib; \
	  project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	  print(*sum(project['optional-dependencies'].values(), []), sep='\n')" > .venv/tools.txt
	$(BIN)/pip install --quiet --requirement .venv/tools.txt
	touch $@
