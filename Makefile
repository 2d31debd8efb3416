PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: browser demo test test-lowest lint docs pictures

demo: $(READY)
	$(BIN)/mienf demo

# Many tests start Python anew, and without cached bytecode each would compile TensorFlow.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q -n 2 --dist worksteal

# Tests open the pages in a browser.
browser:
	@command -v chromium >/dev/null || command -v chromium-browser >/dev/null || { [ $$(id -u) = 0 ] || SUDO=sudo; \
	  $$SUDO apt-get update -qq && $$SUDO apt-get install -y -qq --no-install-recommends chromium; }

test: $(READY) browser
	$(PYTEST)

test-lowest: browser
	$(PYTHON) -m venv --clear build/lowest
	build/lowest/bin/pip install --quiet uv
	build/lowest/bin/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable .
	build/lowest/bin/pip install --quiet --no-compile --editable ".[dev]"
	$(subst $(BIN),build/lowest/bin,$(PYTEST))

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(READY)
	rm -rf build/manual
	mkdir -p build/manual/experiments/results
	cp -r README.md BUILD.md CHANGELOG.md docs build/manual
	cp experiments/results/*.png build/manual/experiments/results
	$(BIN)/mkdocs build

pictures: $(READY)
	cd docs/pictures && ../../$(BIN)/python -m doctest ../tutorial-table.md ../tutorial-layers.md ../tutorial-series.md ../networks.md ../where.md ../tutorial-budget.md
	rm -rf docs/pictures/served

$(READY): setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@
