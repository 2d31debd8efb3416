PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test test-all lint docs pictures

demo: $(READY)
	$(BIN)/mienf demo

# Many tests start Python anew, and without cached bytecode each would compile TensorFlow.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q -n 2 --dist worksteal

test: $(READY)
	$(PYTEST)

test-all: test

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	rm -rf build/manual
	mkdir -p build/manual/experiments/results
	cp -r README.md BUILD.md docs build/manual
	cp experiments/results/*.png build/manual/experiments/results
	$(BIN)/mkdocs build

pictures: $(READY)
	cd docs/pictures && ../../$(BIN)/python -m doctest ../tutorial-*.md

$(READY): setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@
