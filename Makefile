PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo kernels test lint

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

demo: install
	$(BIN)/rescheduler demo

kernels: install
	$(BIN)/python -c 'import rescheduler.dispatch as dispatch; dispatch.compile_kernels()'

# The kernels are compiled once, before the test workers would each do it.
test: kernels
	$(BIN)/pytest -n 2 -ra

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
