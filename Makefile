# Needs only Python 3.11 or later. The first target that is run creates .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run test lint chaos bench screenshots references release-data messages constraints

run: .venv/has-server
	$(BIN)/authserver serve --dev $(ARGS)

# The tests start many servers, which must not each compile the source again.
test: .venv/has-tools
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

chaos: .venv/has-tools
	$(BIN)/python -m pytest tests/chaos --chaos --thorough --no-skips -s $(ARGS)

bench: .venv/has-tools
	cd benchmarks && npm ci --silent
	$(BIN)/python benchmarks/beside_peer.py --chart docs/images/speed.svg $(ARGS)
	$(BIN)/python benchmarks/name_timing.py
	$(BIN)/python benchmarks/verification.py

screenshots: .venv/has-tools
	$(BIN)/python -m tests.pages.screenshots

references: .venv/has-tools
	$(BIN)/python -m tests.manual.references
	$(BIN)/python -m pytest -q tests/promises/test_surface.py --record-surface

release-data: .venv/has-tools
	$(BIN)/python -m pytest -q tests/promises/record_data.py

# Brings the catalogues up to date with the source. New messages are left to be translated.
messages: .venv/has-server
	$(BIN)/pybabel -q extract -F pyproject.toml -k phrase --no-location --sort-output --no-wrap \
		--project authserver --header-comment "# The messages of authserver's pages and mail." \
		-o authserver/locales/messages.pot authserver
	$(BIN)/pybabel -q update --no-fuzzy-matching --ignore-obsolete --no-wrap --ignore-pot-creation-date -l es \
		-i authserver/locales/messages.pot -o authserver/locales/es.po

# Pins every dependency to its newest version. Needs uv.
constraints:
	uv pip compile pyproject.toml --all-extras --universal --upgrade --python-version 3.11 \
		--no-header --no-annotate --quiet -o constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-server: pyproject.toml sdk/pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e . -e ./sdk
	@touch $@

.venv/has-tools: .venv/has-server
	$(PIP) -e '.[test,lint]'
	@touch $@
