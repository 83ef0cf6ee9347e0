PYTHON ?= python3
BIN := .venv/bin
# Benchmarks compare single cores, and tests run side by side.
ONE_CORE := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: install demo test test-release test-cluster lint cluster reference gallery paper bench clean

install: .venv/installed

.venv/installed: setup.cfg pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q hpcgrating
	touch $@

.PRECIOUS: .venv/with-%
.venv/with-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

demo: install
	mkdir -p build/demo
	$(BIN)/hpcgrating example littrow > build/demo/littrow.toml
	$(BIN)/hpcgrating optimize build/demo/littrow.toml --plot build/demo/littrow.png
	@echo "The case and its plot are in build/demo."

# Left to test-release, to keep test short.
SLOW_PINS := --ignore tests/release/test_released_manuals.py \
	--deselect tests/release/test_released_runs.py::test_it_gets_a_report_and_a_tolerance_study

test: .venv/with-test
	$(ONE_CORE) $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal --ignore tests/cluster \
		$(SLOW_PINS) $(ARGS)

test-release: .venv/with-test
	$(ONE_CORE) $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal tests/release $(ARGS)

# One at a time, since each starts several ranks.
test-cluster: .venv/with-test .venv/with-mpi
	command -v mpiexec > /dev/null || test -x $(BIN)/mpiexec || $(BIN)/python -m pip install --quiet mpich
	$(BIN)/python -m pytest tests/cluster $(ARGS)

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

cluster: .venv/with-mpi
	jobs/install-debian $(BIN)/python

# These two write into docs/.
reference: install
	$(BIN)/python -m analysis.reference

gallery: install
	$(BIN)/python -m analysis.gallery

paper: install
	$(ONE_CORE) $(BIN)/python -m analysis.paper $(ARGS)

# graxPy asks for Python 3.12 and for xrt, but the part that is timed needs neither.
bench: .venv/with-bench
	$(BIN)/python -m pip install --quiet --no-deps --ignore-requires-python graxpy==0.5.7
	$(ONE_CORE) $(BIN)/python -m analysis.bench $(ARGS)

clean:
	rm -rf .venv build analysis/results *.egg-info
