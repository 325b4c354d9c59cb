# Each target sets up what it needs in .venv, from the versions pinned in requirements/.

VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check install --quiet --no-deps
NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for each in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$each -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$each && break; done)
LOCK := uv pip compile --quiet --universal --python-version 3.11 --no-annotate \
	--custom-compile-command 'make lock' pyproject.toml --group build
PYTEST := $(BIN)/python -m pytest --dist loadfile --no-loadscope-reorder
# `make test-quick` runs every test but those of these folders and files under tests/.
SLOW := benchmarks cli client openapi project service web native/test_cache.py \
	formats/test_fuzz.py formats/test_over_http.py */test_enumeration.py */test_product.py \
	*/test_public_sets.py */test_sdplib.py */test_warmup.py
WITHOUT_SLOW := $(foreach each,$(SLOW),--ignore-glob='tests/$(each)')

.PHONY: help run install test test-quick lint format check-wheel check-installs lock clean

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1|\2/p' Makefile | awk -F'|' '{printf "make %-18s %s\n", $$1, $$2}'

run: install ## Serve on http://127.0.0.1:8000; ARGS="--port 9000" passes flags
	@exec $(BIN)/qpserve serve $(ARGS)

install: $(VENV)/.run-installed ## Install the qpserve command and library in .venv

# Kernels compile once here, rather than in every process that the tests start.
# The service's tests mostly wait, so there are more processes than a small machine has cores.
# They are also few and slow, so an order by the number of tests in a file would leave them to last.
test: $(VENV)/.dev-installed ## Run the tests; ARGS="-k client" passes flags to pytest
	$(BIN)/qpserve compile
	$(PYTEST) --numprocesses 4 $(ARGS)

test-quick: $(VENV)/.dev-installed ## Run most of the library's tests, in about a minute
	$(BIN)/qpserve compile
	$(PYTEST) --numprocesses logical --maxprocesses 4 $(WITHOUT_SLOW) $(ARGS)

lint: $(VENV)/.dev-installed ## Check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict qpserve service workers

format: $(VENV)/.dev-installed ## Mend style
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

check-wheel: $(VENV)/.dev-installed ## Install a wheel in a new environment, and solve on it
	$(BIN)/python -m tests.project.installation wheel

check-installs: $(VENV)/.dev-installed ## The same from the git URL, and by `make run` in a clone
	$(BIN)/python -m tests.project.installation git clone

lock: ## Pin anew after a change to pyproject.toml (needs uv); ARGS=--upgrade takes the newest
	$(LOCK) $(ARGS) --all-extras --group dev --output-file requirements/dev.txt
	$(LOCK) $(ARGS) --constraint requirements/dev.txt --output-file requirements/run.txt

clean: ## Remove .venv and build products
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "qpserve needs Python 3.11 or later. Name one: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.%-installed: requirements/%.txt pyproject.toml | $(BIN)/pip
	@echo "Installing the packages of $< in $(VENV). The first time takes a minute or two."
	@$(PIP) --requirement $<
	@$(PIP) --no-build-isolation --editable .
	@touch $@
