# Needs only Python 3.11 or later. Everything is installed into .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
# One more than the cores of a small machine, as many tests wait on clusters.
TEST_WORKERS ?= 3

# Python compiles modules as it first imports them, unless it has been told not to keep the result.
BYTECODE := $(if $(PYTHONDONTWRITEBYTECODE),--compile-bytecode)
# uv is much quicker, but does not read pip's settings: where it fails, pip takes over.
INSTALL = $(BIN)/uv pip install --quiet --system-certs $(BYTECODE) --python $(BIN)/python -c constraints.txt -e "$(PACKAGE)" \
	|| $(BIN)/python -m pip install --quiet -c constraints.txt -e "$(PACKAGE)"

.PHONY: run test lint docs kernels install install-dev pins

run: install
	$(BIN)/sbart-dist run $(ARGS)

test: kernels
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n $(TEST_WORKERS) --dist worksteal $(ARGS)

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

# The manual, in build/docs. A warning or a broken link fails the build.
docs: install-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "The manual is in build/docs/index.html"

# Once, or each test worker would compile them for itself.
kernels: install-dev
	$(BIN)/python -c "from sbart_dist.model.sbart import SBART; SBART().compile()"
	$(BIN)/python -c "from sbart_dist.model.sbart import SBART; SBART(base='linear').compile()"
	$(BIN)/python -c "from sbart_dist.baselines.dp_mixture import DPMixture; DPMixture().compile()"

install: .venv/installed
install-dev: .venv/installed-dev

# Pins what pyproject.toml newly needs. ARGS=--upgrade moves every pin.
pins: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --system-certs --all-extras --python-version 3.11 --no-annotate \
		--custom-compile-command "make pins" --output-file constraints.txt pyproject.toml $(ARGS)

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt uv

.venv/installed: PACKAGE = .
.venv/installed-dev: PACKAGE = .[s3,peers,test,lint,docs]
.venv/installed .venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/uv
	@echo "Installing $(PACKAGE) into .venv"
	@$(INSTALL)
	@touch $@
