PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
UV := .tools/bin/uv

.PHONY: benchmark install run test lint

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

test: install
	$(BIN)/pytest -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The peers have an environment of their own, so they are no dependency of the project.
.peers/.installed: | $(UV)
	$(UV) venv --clear --python .tools/bin/python .peers
	$(UV) pip install --python .peers/bin/python pymc nutpie scikit-learn
	touch $@

benchmark: install .peers/.installed
	PEERS_PYTHON=.peers/bin/python $(BIN)/python -m benchmarks.speed
