# The system's Python is the one that can import QGIS.
PYTHON ?= /usr/bin/python3
VENV ?= .venv
PROFILE ?= $(HOME)/.local/share/QGIS/QGIS3/profiles/default
# Where `make test-latest` and `make test-oldest` keep their Debian testing and Debian 11 systems.
LATEST ?= build/latest
OLDEST ?= build/oldest
BIN = $(abspath $(VENV))/bin
# The checkout may have any name, so tools reach the package through a link named tempofuse.
LINKS = $(abspath $(VENV))/links
# No one set of versions has wheels for both Python 3.11 and 3.14.
LOCK = .ci/requirements$(shell $(PYTHON) -c 'import sys; sys.version_info < (3, 13) or print("-latest")').txt
# What the tests need beside QGIS: the desktop's get a screen, a mouse and eyes.
TEST_PACKAGES = git make xvfb openbox xdotool tesseract-ocr fonts-dejavu-core
export QT_QPA_PLATFORM = offscreen
export QGIS_PREFIX_PATH = /usr
# Where this is set, each of the tests' many runs of qgis_process would compile the plugin anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-latest test-oldest lint lock setup qgis zip install screenshots accuracy fit bench

demo: qgis
	@.ci/demo

test: lint
	"$(BIN)/python" -m pytest -n 2 --dist worksteal $(ARGS)

test-latest: setup
	@.ci/install-system "$(LATEST)" testing --qgis $(TEST_PACKAGES)
	.ci/test-in-system "$(LATEST)" "$(BIN)/python" .ci/requirements-latest.txt -n 2 $(ARGS)

# Debian 11's QGIS is too old for the plugin, so this tests the core alone.
test-oldest: setup
	@.ci/install-system "$(OLDEST)" bullseye python3-gdal gdal-bin python3-venv
	.ci/test-in-system "$(OLDEST)" "$(BIN)/python" .ci/requirements-oldest.txt -n 2 --without-qgis $(ARGS)

lock: setup
	.ci/lock "$(BIN)/python" .ci/requirements 3.11
	.ci/lock "$(BIN)/python" .ci/requirements-latest 3.14
	.ci/lock "$(BIN)/python" .ci/requirements-oldest 3.9

lint: setup
	"$(BIN)/ruff" check . .ci/*.py
	"$(BIN)/ruff" format --check . .ci/*.py
	cd "$(LINKS)" && "$(BIN)/mypy" --config-file tempofuse/pyproject.toml tempofuse/*.py \
	  tempofuse/algorithms tempofuse/core

screenshots: setup
	@mkdir -p build
	"$(BIN)/python" -m pytest tests/algorithms/test_desktop.py -k tutorial --basetemp build/walk
	cp $(addprefix build/walk/*0/,menu.png dialog.png map.png) docs/images

accuracy: setup
	PYTHONPATH="$(LINKS):tests" "$(BIN)/python" tests/benchmarks/accuracy.py docs/accuracy.md $(ARGS)

fit: setup
	OPENBLAS_NUM_THREADS=1 PYTHONPATH="$(LINKS):tests" "$(BIN)/python" tests/benchmarks/fit.py $(ARGS)
	OPENBLAS_NUM_THREADS=1 PYTHONPATH="$(LINKS):tests" "$(BIN)/python" tests/benchmarks/fit_mixes.py

bench: setup
	PYTHONPATH="$(LINKS):tests" "$(BIN)/python" tests/benchmarks/speed.py $(ARGS)

qgis:
	@.ci/install-qgis

setup: qgis $(VENV)/ready
	@.ci/install-qgis $(TEST_PACKAGES) chromium chromium-driver
	@mkdir -p "$(LINKS)" && ln -sfn "$(CURDIR)" "$(LINKS)/tempofuse"

# The lock is complete, so nothing else comes in: NumPy stays the one that GDAL was built for.
$(VENV)/ready: $(LOCK) | qgis
	$(PYTHON) -m venv --system-site-packages $(VENV)
	"$(BIN)/pip" install -q --no-deps -r $<
	touch $@

zip:
	@python3 .ci/build_zip.py build/tempofuse.zip

install:
	@mkdir -p "$(PROFILE)/python/plugins"
	@if [ -d "$(PROFILE)/python/plugins/tempofuse" ] && [ ! -L "$(PROFILE)/python/plugins/tempofuse" ]; \
	then echo "TempoFuse is already installed from a zip. Uninstall it in QGIS first." >&2; exit 1; fi
	ln -sfn "$(CURDIR)" "$(PROFILE)/python/plugins/tempofuse"
	@echo "Restart QGIS and tick TempoFuse in Plugins > Manage and Install Plugins."
