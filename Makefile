PYTHON ?= python3
BIN = .venv/bin
EXTRAS = demo,figures,follow,notify,parquet,registry
LIBRARY_TESTS = tests/common/test_http_client.py tests/events/formats/schema_registry/test_frames.py \
	tests/services/notifier/test_chat.py tests/services/ingest/feeds/test_feeds.py tests/web/test_server.py \
	tests/redis/test_connection.py::test_worker_follows_a_cluster_failover
QUICK_TESTS = forecaster tests/alerts tests/api tests/backtesting tests/common tests/events tests/files tests/kafka \
	tests/model tests/engine tests/threads tests/theory/test_hawkes.py tests/theory/test_law.py tests/theory/test_reference.py \
	tests/test_layout.py tests/test_docs.py::test_readme_shows_what_the_service_publishes
short = $(1)/python -m tests.apache_kafka.cluster $(1)/pytest -q tests/apache_kafka/test_short_run.py

export OPENBLAS_NUM_THREADS = 1
# The tests start Python over a hundred times, and without bytecode each start would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lint compile test test-quick test-kafka test-short test-python test-lower-bounds test-windows test-page test-deploy test-benchmarks test-image

demo: .venv/with-demo
	@$(BIN)/forecaster demo

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Loading a worker's code once fills numba's cache, which the parallel test processes would each compile.
compile: .venv/with-test
	$(BIN)/python -m forecaster.services.worker.warmup

# There are more processes than cores because a test of a service mostly waits for the broker.
test: .venv/with-test
	$(MAKE) --no-print-directory -j 2 lint compile
	$(BIN)/pytest -q -n 6 --dist worksteal

# Leaves out mypy, the commands, and most tests of learning, of the services and of the theory's accuracy.
test-quick: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 --dist worksteal $(QUICK_TESTS) -k 'not million_comments and not repeats_and_restarts'

# Needs PostgreSQL, Java 17 and Maven, which fetches Apache Kafka.
# `make test-kafka KAFKA=3.9.1` takes another version, from 2.8 on.
test-kafka: compile
	$(BIN)/python -m tests.apache_kafka.cluster $(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder \
		tests/apache_kafka/test_*.py tests/services/worker/test_*.py tests/web/test_routes.py

# A site's events through `replay` and `serve` on Apache Kafka, which KAFKA names as above.
test-short: .venv/with-test
	$(call short,$(BIN))

# The same on another Python: `make test-python OTHER=python3.13`.
test-python: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(OTHER) .venv/other
	$(BIN)/uv pip install --quiet --python .venv/other --editable '.[demo]' pytest
	$(call short,.venv/other/bin)

# The same with the lowest version of each dependency that pyproject.toml allows, and tests of what it leaves unused.
test-lower-bounds: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable '.[$(EXTRAS)]'
	$(BIN)/uv pip freeze --quiet --python .venv/lowest --exclude-editable > .venv/lowest/versions.txt
	$(BIN)/uv pip install --quiet --python .venv/lowest --constraint .venv/lowest/versions.txt --editable '.[test]'
	NUMBA_CACHE_DIR=.venv/lowest/numba $(call short,.venv/lowest/bin) $(LIBRARY_TESTS)

# Finds every use of what Python lacks on Windows.
test-windows: .venv/with-test
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32

# Needs chromium and chromedriver on PATH. Each file has a browser of its own.
test-page: compile .venv/with-test-page
	$(BIN)/pytest -q -n 2 --dist loadfile tests/web/page/test_*.py

# Needs prometheus and promtool on PATH.
test-deploy: .venv/with-test .venv/with-test-deploy
	$(BIN)/pytest -q tests/deploy/test_deploy.py

# The comparisons with boosted trees, on simulated sites.
test-benchmarks: compile .venv/with-benchmarks
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 tests/benchmarks/test_*.py

# Needs root, buildah and debootstrap.
test-image: .venv/with-test .venv/with-test-deploy .venv/image/fetched
	$(BIN)/pytest -q tests/deploy/test_image.py

# A stand-in for the base image, and the wheels that the Dockerfile installs. Debian's Python also needs async-timeout.
.venv/image/fetched: pyproject.toml | $(BIN)/pip
	rm -rf $(@D) && mkdir -p $(@D)
	debootstrap --variant=minbase --include=python3,python3-pip,python-is-python3 bookworm $(@D)/system > $(@D)/log
	rm $(@D)/system/usr/lib/python3*/EXTERNALLY-MANAGED
	$(BIN)/pip download --quiet --python-version 3.11 --only-binary :all: --dest $(@D)/wheels \
		'.[follow,notify,registry]' setuptools async-timeout
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet uv

# uv installs these many packages several times as fast as pip.
.venv/with-test: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python .venv --editable '.[test]'
	@touch $@

.venv/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
