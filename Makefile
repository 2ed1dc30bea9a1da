PYTHON ?= python3
# The broker for the tests: `java` (Apache Kafka, through Maven), `docker`, or HOST:PORT.
KAFKA ?= java

BIN := .venv/bin
INSTALLED := .venv/installed
PEERS := .venv-peers/installed

export GUIDEWATCH_TEST_KAFKA := $(KAFKA)

.PHONY: demo test lint chaos bench bench-monitor bench-kafka bench-history bench-failover bench-cds soak dashboards schemas constraints

demo: $(INSTALLED)
	$(BIN)/guidewatch demo

# The tests on three brokers take minutes, and are left to `chaos`.
test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 3 --dist loadgroup --ignore tests/stream/test_cluster.py

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

chaos: $(INSTALLED)
	GUIDEWATCH_TEST_KILLS=20 $(BIN)/pytest --timeout 1800 tests/stream/test_faults.py \
		tests/stream/test_revisions.py tests/stream/test_mllp.py \
		tests/stream/test_cluster.py tests/stream/stock_faust.py

bench: bench-monitor bench-kafka bench-history bench-failover bench-cds

bench-monitor: $(INSTALLED) $(PEERS)
	$(BIN)/python -m benchmarks.monitor

bench-kafka: $(INSTALLED) $(PEERS)
	$(BIN)/python -m benchmarks.kafka

bench-history: $(INSTALLED)
	$(BIN)/python -m benchmarks.history

bench-failover: $(INSTALLED)
	$(BIN)/python -m benchmarks.failover

bench-cds: $(INSTALLED)
	$(BIN)/python -m benchmarks.cds

soak: $(INSTALLED)
	$(BIN)/python -m benchmarks.kafka soak

dashboards: $(INSTALLED)
	$(BIN)/python -m dashboards.generate

schemas: $(INSTALLED)
	$(BIN)/python docs/schemas/generate.py

constraints:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/pip freeze --exclude-editable > constraints.txt

# Where Python may not write bytecode, each process would otherwise compile the source anew.
$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("guidewatch needs Python 3.11 or later; set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q spec_compiler worker
	touch $@

# What guidewatch is measured against never becomes a dependency.
$(PEERS): benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --disable-pip-version-check --requirement $<
	touch $@
