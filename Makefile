PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Python compiles a module when it first imports it. Where it may not, that is done on installing.
PIP := $(BIN)/python -m pip install --quiet $(if $(PYTHONDONTWRITEBYTECODE),--compile,--no-compile)
PRESETS := model/deconv48/design/preset_files

# Each target installs only what it needs. These files record what is there already.
INSTALLED := $(VENV)/.installed
FOR_TESTS := $(INSTALLED) $(VENV)/.with-test+cocotb+dask+legend+prove+root
FOR_DEVELOPERS := $(INSTALLED) $(VENV)/.with-dev

.PHONY: demo test thorough lowest lint sanitize arm packaging bench bench-short instructions vectors figures

demo: $(INSTALLED)
	@echo "== Building the preset paper-kintex7 into demo/"
	$(BIN)/deconv48 build paper-kintex7 -o demo

test: $(FOR_TESTS)
	$(BIN)/pytest -q -n auto --dist worksteal

# Unseeded, with thirty times the examples and every case in every simulator. Takes hours.
thorough: $(FOR_TESTS)
	DECONV48_THOROUGH=1 $(BIN)/pytest -q -n auto --dist worksteal

# The tests on the oldest version of each dependency that pyproject.toml allows.
lowest: $(INSTALLED)
	bash .ci/lowest $(BIN)/python

lint: $(FOR_DEVELOPERS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python .ci/public_types.py

sanitize: $(FOR_DEVELOPERS)
	bash .ci/sanitize $(BIN)/python

# The NEON path and the golden vectors, on 64-bit ARM under QEMU.
arm: $(FOR_DEVELOPERS)
	bash .ci/arm $(BIN)/python

packaging: $(FOR_DEVELOPERS)
	bash .ci/packaging $(BIN)/python

BENCH := $(BIN)/pytest bench -q -o addopts= --benchmark-quiet

# BENCH_FLAGS=--store keeps the ratios for this processor.
bench: $(INSTALLED) $(VENV)/.with-test
	$(BENCH) $(BENCH_FLAGS)

bench-short: $(INSTALLED) $(VENV)/.with-test
	$(BENCH) --short -k "headline or cycle_true"

# Needs Valgrind. INSTRUCTIONS_FLAGS=--store keeps the counts for this toolchain.
instructions: $(INSTALLED)
	$(BIN)/python bench/instructions.py $(INSTRUCTIONS_FLAGS)

vectors: $(INSTALLED)
	for preset in $(basename $(notdir $(wildcard $(PRESETS)/*.toml))); do \
	    $(BIN)/deconv48 vectors $$preset -o vectors/$$preset --extras none --force || exit; \
	done

figures: $(INSTALLED)
	$(BIN)/python docs/draw_figures.py

$(BIN)/python:
	@echo "== Creating $(VENV)"
	@$(PYTHON) -m venv $(VENV)

# The compiler and the downloads wait for different things, so they run side by side.
$(INSTALLED): pyproject.toml setup.py $(wildcard ext/*/*) | $(BIN)/python
	@$(MAKE) --no-print-directory -j2 $(VENV)/.compiled $(VENV)/.with-runtime
	@touch $@

$(VENV)/.compiled: pyproject.toml setup.py $(wildcard ext/*/*) | $(BIN)/python
	@echo "== Compiling the kernel, which takes a minute or two"
	@$(PIP) --no-deps --editable .
	@$(if $(PYTHONDONTWRITEBYTECODE),$(BIN)/python -m compileall -q model)
	@touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	@$(BIN)/python .ci/requirements.py $(subst +, ,$*) >$@.txt
	@echo "== Installing" $$(sed 's/[[>=].*//' $@.txt)
	@$(PIP) --requirement $@.txt
	@mv $@.txt $@
