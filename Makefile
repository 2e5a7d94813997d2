# ape needs NumPy 1, and so Python 3.11 or 3.12. The product itself also runs on later ones.
PYTHON ?= $(shell for p in python3.12 python3.11 python3; do \
	$$p -c 'import sys; sys.exit(sys.version_info[:2] not in [(3, 11), (3, 12)])' 2>/dev/null \
	&& echo $$p && break; done)

BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode
# ape would guess a port, and hang if it is taken.
FREE_PORT = $(shell $(BIN)/python -c \
	'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')

export PATH := $(CURDIR)/.tools/bin:$(PATH)
export SOLCX_BINARY_PATH := $(CURDIR)/.tools

.PHONY: install demo test lint artifacts bench faults wheel-check

install: .tools/ready

demo: .venv/product.ready
	$(BIN)/peerwatt demo

test: install .build/ready
	$(BIN)/python -m scripts.tools.artifacts --check
	APE_FOUNDRY_HOST=http://127.0.0.1:$(FREE_PORT) $(BIN)/ape test -o addopts=--import-mode=importlib -q tests/contracts
	$(BIN)/pytest -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy backend scripts
	node_modules/.bin/solhint --disc --noPoster --max-warnings 0 'contracts/**/*.sol'
	$(BIN)/lint-imports

artifacts: install
	$(BIN)/python -m scripts.tools.artifacts

bench: install .venv-peers/ready
	$(BIN)/python -m scripts.bench

faults: install
	$(BIN)/python -m scripts.fault_run

wheel-check: $(BIN)/uv
	$(BIN)/python -m scripts.tools.wheel_check

$(BIN)/uv:
	$(or $(PYTHON),$(error Python 3.11 or 3.12 is needed: install one, or set PYTHON)) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/product.ready: pyproject.toml | $(BIN)/uv
	$(INSTALL) --python $(BIN)/python --editable .
	@touch $@

.venv/dev.ready: pyproject.toml | $(BIN)/uv
	$(INSTALL) --python $(BIN)/python --editable '.[dev]'
	@touch $@ .venv/product.ready

# The links lead into the user's cache, which may have been emptied: then they count as missing.
.tools/ready: package-lock.json scripts/tools/prepare.py .tools/bin/anvil .tools/bin/node \
		node_modules/.package-lock.json | .venv/dev.ready
	$(BIN)/python -m scripts.tools.prepare
	@touch $@

.tools/bin/anvil .tools/bin/node node_modules/.package-lock.json:

# Left to itself, ape can keep a stale contract that another one imports.
.build/ready: $(wildcard contracts/*.sol contracts/libraries/*.sol) ape-config.yaml | .tools/ready
	$(BIN)/ape compile --force
	@touch $@

.venv-peers/ready: scripts/bench/peers.txt | $(BIN)/uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-peers
	$(INSTALL) --python .venv-peers/bin/python -r $<
	@touch $@
