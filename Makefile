# The system's Python is the one that can import QGIS.
PYTHON ?= /usr/bin/python3
VENV ?= .venv
PROFILE ?= $(HOME)/.local/share/QGIS/QGIS3/profiles/default
# Where `make test-latest` keeps its Debian 13 system.
LATEST ?= build/latest
BIN = $(abspath $(VENV))/bin
# The checkout may have any name, so tools reach the package through a link named tempofuse.
LINKS = $(abspath $(VENV))/links
export QT_QPA_PLATFORM = offscreen
export QGIS_PREFIX_PATH = /usr

.PHONY: demo test test-latest lint setup qgis zip install accuracy bench

demo: qgis
	@.ci/demo

test: lint
	"$(BIN)/python" -m pytest -n 2 $(ARGS)

test-latest: setup
	@.ci/install-latest "$(LATEST)"
	.ci/test-latest "$(LATEST)" "$(BIN)/python" -n 2 $(ARGS)

lint: setup
	"$(BIN)/ruff" check . .ci/*.py
	"$(BIN)/ruff" format --check . .ci/*.py
	cd "$(LINKS)" && "$(BIN)/mypy" --config-file tempofuse/pyproject.toml tempofuse/*.py \
	  tempofuse/algorithms tempofuse/core

accuracy: setup
	PYTHONPATH="$(LINKS):tests" "$(BIN)/python" tests/benchmarks/accuracy.py docs/accuracy.md

bench: setup
	PYTHONPATH="$(LINKS):tests" "$(BIN)/python" tests/benchmarks/speed.py $(ARGS)

qgis:
	@.ci/install-qgis

setup: qgis $(VENV)/ready
	@.ci/install-qgis git
	@mkdir -p "$(LINKS)" && ln -sfn "$(CURDIR)" "$(LINKS)/tempofuse"

# NumPy is held at the system's version, the one that GDAL's bindings were built for.
$(VENV)/ready: .ci/requirements.txt | qgis
	$(PYTHON) -m venv --system-site-packages $(VENV)
	"$(BIN)/pip" install -q -r $< "numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')"
	touch $@

zip:
	@python3 .ci/build_zip.py build/tempofuse.zip

install:
	@mkdir -p "$(PROFILE)/python/plugins"
	@if [ -d "$(PROFILE)/python/plugins/tempofuse" ] && [ ! -L "$(PROFILE)/python/plugins/tempofuse" ]; \
	then echo "TempoFuse is already installed from a zip. Uninstall it in QGIS first." >&2; exit 1; fi
	ln -sfn "$(CURDIR)" "$(PROFILE)/python/plugins/tempofuse"
	@echo "Restart QGIS and tick TempoFuse in Plugins > Manage and Install Plugins."
