PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
COMPILED := pyproject.toml setup.py $(wildcard ext/*/*)
PRESETS := model/deconv48/design/preset_files

.PHONY: demo test thorough lint sanitize packaging bench bench-short vectors presets

demo: $(INSTALLED)
	$(BIN)/deconv48 build paper-kintex7 -o demo

test: $(INSTALLED)
	$(BIN)/pytest -q -n auto --dist worksteal

# Unseeded, with thirty times the examples and every case in every simulator. Takes hours.
thorough: $(INSTALLED)
	DECONV48_THOROUGH=1 $(BIN)/pytest -q -n auto --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

sanitize: $(INSTALLED)
	bash .ci/sanitize $(BIN)/python

packaging: $(INSTALLED)
	bash .ci/packaging $(BIN)/python

BENCH := $(BIN)/pytest bench -q -o addopts= --benchmark-quiet

# BENCH_FLAGS=--store keeps the ratios for this processor.
bench: $(INSTALLED)
	$(BENCH) $(BENCH_FLAGS)

bench-short: $(INSTALLED)
	$(BENCH) --short -k "headline or cycle_true"

vectors: $(INSTALLED)
	for preset in $(basename $(notdir $(wildcard $(PRESETS)/*.toml))); do \
	    $(BIN)/deconv48 vectors $$preset -o vectors/$$preset --extras none --force || exit; \
	done

presets: $(INSTALLED)
	$(BIN)/deconv48 optimize paper-kintex7 --set name=tuned-kintex7 -o $(PRESETS)/tuned-kintex7.toml \
	    --max-error 0.003 --count-rate 50000 --max-stream-error 0.1
	$(BIN)/deconv48 optimize paper-spartan6 --set name=tuned-spartan6 -o $(PRESETS)/tuned-spartan6.toml \
	    --max-error 0.12 --count-rate 50000 --max-stream-error 0.25

$(INSTALLED): $(COMPILED)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable '.[dev]'
	touch $@
