# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

# Without it, each of the commands that the tests start would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo figure test pytest lint bench train package browser

demo: .venv/installed
	$(BIN)/istadeblur restore $(addprefix sample_images/,night.jpg phone.jpg cell.ome.tif) \
		-o demo/ --report demo/

figure: .venv/installed-dev browser
	$(BIN)/python sample_images/make_figure.py
	$(BIN)/python sample_images/make_preview_figure.py

test: lint pytest

pytest: .venv/installed-dev browser
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-dev browser
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/quality.py
	$(BIN)/python benchmarks/light.py
	$(BIN)/python benchmarks/blind.py
	$(BIN)/python benchmarks/shoot.py

# make train PHOTOS=folder [NETWORK=finish|gate|dense] [HOURS=4] [RATE=1]; see docs/training.md.
train: .venv/installed
	$(BIN)/pip install -q --disable-pip-version-check -e '.[train]'
	$(BIN)/python training/train_$(or $(NETWORK),finish).py "$(PHOTOS)" \
		$(if $(HOURS),--hours $(HOURS)) $(if $(RATE),--rate $(RATE))
	$(if $(filter dense,$(NETWORK)),$(BIN)/python training/quantise_dense.py "$(PHOTOS)")

package: .venv/installed-dev
	PYTHON=$(PYTHON) sh tests/check_package.sh

# The pages' tests drive Chromium. Without it, and without the right to install it, they skip.
browser:
	@command -v chromium >/dev/null || { [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null && \
		apt-get update -qq && apt-get install -y -qq --no-install-recommends chromium >/dev/null; } || \
		echo "Install chromium to test the pages in a browser."

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --disable-pip-version-check -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --disable-pip-version-check --no-compile -e '.[dev]'
	touch $@ .venv/installed
