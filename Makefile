PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
UV := .tools/bin/uv

.PHONY: benchmark install run test test-slow test-all lint wheels oldest

install: .venv/.installed

# uv has an environment of its own, so Python and make are all that a machine needs.
$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/python -m pip install --quiet "uv>=0.9,<1"

.venv/.installed: pyproject.toml uv.lock | $(UV)
	$(UV) sync --frozen --compile-bytecode --python .tools/bin/python
	touch $@

run: install
	@exec $(BIN)/mixcore serve --example --port $(PORT)

test: SUITE := not slow
test-slow: SUITE := slow
test-all: SUITE :=

# The tests start many interpreters, and each would compile the source where none may write bytecode.
# A file stays in one process, since its tests share servers and exact answers. A third process
# keeps two cores busy while the service's tests wait.
test test-slow test-all: install
	$(BIN)/python -m compileall -q mixcore api worker migrations
	$(BIN)/pytest -n 3 --dist loadfile --durations 15 -m "$(SUITE)"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each platform with the oldest Python that it serves, which numba's wheels decide.
PLATFORMS := x86_64-manylinux_2_28:3.11 aarch64-manylinux_2_28:3.11 x86_64-apple-darwin:3.11 \
	aarch64-apple-darwin:3.11 x86_64-pc-windows-msvc:3.11 aarch64-pc-windows-msvc:3.14
RESOLVE := $(UV) pip compile pyproject.toml --all-extras --only-binary :all: --quiet

wheels: | $(UV)
	@set -e; for each in $(PLATFORMS); do \
		$(RESOLVE) --python-platform $${each%:*} --python-version $${each#*:} >/dev/null; \
		echo "$$each needs no compiler"; \
	done

.oldest/.installed: pyproject.toml | $(UV)
	$(UV) venv --clear --python .tools/bin/python .oldest
	$(RESOLVE) --python .oldest/bin/python --resolution lowest-direct --output-file .oldest/pins.txt
	$(UV) pip install --python .oldest/bin/python --requirement .oldest/pins.txt --group dev --editable .
	touch $@

TESTS ?= tests/mixcore/*.py tests/mixcore/cli tests/mixcore/data tests/mixcore/display tests/api

oldest: .oldest/.installed
	.oldest/bin/pytest $(TESTS)

# The peers have an environment of their own, so they are no dependency of the project.
.peers/.installed: | $(UV)
	$(UV) venv --clear --python .tools/bin/python .peers
	$(UV) pip install --python .peers/bin/python pymc nutpie scikit-learn stepmix studenttmixture pycircstat2
	touch $@

benchmark: install .peers/.installed
	PEERS_PYTHON=.peers/bin/python $(BIN)/python -m benchmarks.speed
