# The Python that makes .venv: the first of these that is new enough, or `make PYTHON=...`.
PYTHON ?= python3 python python3.14 python3.13 python3.12 python3.11
BIN := .venv/bin
DEMO := models/products/disability-income.yaml
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: demo test test-browser lint bench diagrams docs

demo: .venv/.installed
	$(BIN)/msm value $(DEMO)
	@mkdir -p out
	$(BIN)/msm diagram $(DEMO) -o out/disability-income.svg

test: .venv/.installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4

# Uses the chromium on PATH or, without one, that of `.venv/bin/playwright install chromium`.
test-browser: .venv/.installed-dev
	$(INSTALL) '.[design,docs]' playwright
	$(BIN)/python -m pytest tests/design/browser.py tests/site_browser.py

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy msm
	$(BIN)/lint-imports

bench: .venv/.installed-dev
	@for script in $$(grep -l '^if __name__ ==' benchmarks/*.py); do \
	    echo "$$script"; $(BIN)/python "$$script" || exit; \
	done

diagrams: .venv/.installed
	$(BIN)/python -m msm.render.gallery models diagrams

docs: .venv/.installed-docs
	$(BIN)/python -m mkdocs build --strict
	@echo "Open out/site/index.html"

# pip is the last thing that venv writes, so a half-made environment is made again.
$(BIN)/pip:
	@for python in $(PYTHON); do \
	    "$$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue; \
	    echo "$$python -m venv .venv"; "$$python" -m venv .venv; exit; \
	done; \
	echo "msm needs Python 3.11 or later, but found: $$($(firstword $(PYTHON)) -V 2>&1)" >&2; \
	echo "Install a newer one, or name it: make PYTHON=/path/to/python3.11" >&2; \
	exit 1

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch $@ .venv/.installed

.venv/.installed-docs: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[docs]'
	@touch $@ .venv/.installed
