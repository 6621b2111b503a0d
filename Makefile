PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint constraints

# The libraries are installed uncompiled, so the demo keeps the bytecode of those that it uses.
demo: .venv/.examples
	@PYTHONDONTWRITEBYTECODE= $(BIN)/taildiv demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m 'not slow'

test-slow: .venv/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# soupsieve is left free: its newest release refuses Debian 12's Python 3.11.2.
constraints:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --editable '.[dev]'
	sed -i.old '/==/d' constraints.txt && rm constraints.txt.old
	$(BIN)/python -m pip freeze --all --exclude-editable --exclude pip --exclude soupsieve >> constraints.txt

# One stamp for each extra, so that the demo does not wait for the test tools.
.venv/.%: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "taildiv needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	@$(PYTHON) .ci/install.py $*
	@touch $@
