PYTHON ?= $(if $(filter Windows_NT,$(OS)),python,python3)
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
ARGS ?= scheme=backward target=mnist

.PHONY: run test lint wheel check-wheel bench accuracy gallery tutorials reference

run: $(VENV)/.installed
	$(BIN)/python -m src.train $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel: $(VENV)/.installed-dev
	$(BIN)/python -m build --wheel

check-wheel: $(VENV)/.installed-dev
	bash .ci/check-wheel

bench: $(VENV)/.installed-tables
	for table in exact_sums fast_sums sliced_sums sinkhorn kernels backends steps networks whole_flows commands waiting best_points domains generating whole_rows posteriors ranks reading; do \
		$(BIN)/python -m benchmarks.$$table || exit; done

accuracy: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.path_errors
	$(BIN)/python -m benchmarks.step_control
	$(BIN)/python -m benchmarks.diffusion

gallery: $(VENV)/.installed-tables
	$(BIN)/python -m benchmarks.gallery

tutorials: $(VENV)/.installed-dev
	$(BIN)/python -m docs.run_tutorials

reference: $(VENV)/.installed
	$(BIN)/python -X utf8 -m docs.reference > docs/api.md

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv --upgrade-deps $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.installed
