PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
READY := .venv/.installed

.PHONY: run up down wheels demo install servers test test-image compile twin lint format docs benchmark paper lock

run: $(READY)
	$(BIN)/forecache serve

up: .env
	docker compose --profile demo up --build --detach
	@echo "The dashboard is at http://127.0.0.1:3000. Sign in as admin, with the GRAFANA_PASSWORD in .env."

down:
	docker compose --profile demo down

.env:
	@umask 077; for name in FORECACHE_ADMIN_TOKEN REDIS_PASSWORD GRAFANA_PASSWORD GRAFANA_SECRET_KEY; do \
		echo $$name=$$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n'); done > $@

wheels: $(READY)
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist . ./clients/python

demo: $(READY)
	$(BIN)/forecache demo

install: $(READY) servers

servers:
	@scripts/install-servers

# One compile, with every index checked, serves all tests. The image's test compiles and runs the code as it is shipped.
test: export NUMBA_BOUNDSCHECK = 1
# Without bytecode, each process that a test starts would parse all that it imports again.
test: export PYTHONDONTWRITEBYTECODE =
test: install
	@$(MAKE) --no-print-directory --jobs 2 compile test-image
	$(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder --ignore tests/deploy/test_image.py

test-image: $(READY)
	$(BIN)/pytest tests/deploy/test_image.py

compile: $(READY)
	$(BIN)/forecache compile

twin: install compile
	$(BIN)/pytest --numprocesses 3 -m "" tests/edge/twin

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

docs: $(READY)
	$(BIN)/python scripts/write_reference.py

benchmark: $(READY)
	$(BIN)/python benchmarks/step.py
	$(BIN)/python benchmarks/policies.py
	$(BIN)/python benchmarks/logs.py
	$(BIN)/python benchmarks/service.py
	$(BIN)/python benchmarks/tenants.py
	$(BIN)/python benchmarks/views.py
	$(BIN)/python benchmarks/availability.py
	$(BIN)/python benchmarks/limits.py
	$(BIN)/python benchmarks/client.py
	$(BIN)/python benchmarks/agent_cost.py
	$(BIN)/python benchmarks/video.py
	$(BIN)/python benchmarks/playback.py
	$(BIN)/python benchmarks/shield.py
	$(if $(PLAYERS),$(BIN)/python benchmarks/real_players.py $(PLAYERS))
ifdef TRACES
	$(BIN)/python benchmarks/league.py $(wildcard $(TRACES)/*.csv)
	$(BIN)/python benchmarks/fleet.py $(wildcard $(TRACES)/*.csv)
	$(BIN)/python benchmarks/hits.py $(TRACES)
	$(if $(wildcard $(TRACES)/movielens.csv),$(BIN)/python examples/item_to_item.py $(TRACES)/movielens.csv)
	$(if $(wildcard $(TRACES)/kuairand.csv),$(BIN)/python benchmarks/attach.py $(TRACES)/kuairand.csv)
	$(if $(wildcard $(TRACES)/nasa.csv),$(BIN)/python benchmarks/edge.py $(TRACES)/nasa.csv)
endif

paper: $(READY)
	$(BIN)/python benchmarks/paper.py $(if $(TRACES),--traces "$(TRACES)")

# Needs uv.
lock:
	uv pip compile pyproject.toml --universal --python-version 3.11 --no-header --quiet -o requirements.lock
	uv pip compile pyproject.toml clients/python/pyproject.toml --universal --python-version 3.11 --no-header --quiet \
		--extra dev -c requirements.lock -o requirements-dev.lock

$(READY): pyproject.toml clients/python/pyproject.toml requirements-dev.lock
	@test -n "$(PYTHON)" || { echo "forecache needs Python 3.11 or later; name one with PYTHON=" >&2; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements-dev.lock -e . -e clients/python
	touch $@
