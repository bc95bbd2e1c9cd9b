PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt

# Modules are compiled as they are first used, which is minutes quicker than compiling them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint lowest

demo: $(VENV)/.product
	$(BIN)/ies-dispatch demo

test: $(VENV)/.tools
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lowest:
	.ci/lowest

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/.tools: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[test,lint]'
	touch $@ $(VENV)/.product
