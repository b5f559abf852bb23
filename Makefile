PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
DOCS_READY := .venv/.docs-installed

.PHONY: train test test-slow lint docs scores bench bench-peers test-extras test-install

train: $(READY)
	$(BIN)/python train.py $(ARGS)

test: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

test-slow: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 -m slow $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

# Always from scratch, as Sphinx warns only about the pages that it reads anew.
docs: $(DOCS_READY)
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/docs/html --doctree-dir build/docs/doctrees

# The scores that the package ships, and the leaderboard that is made from them.
scores: $(READY)
	$(BIN)/python benchmarks/scores.py $(ARGS)

# Every benchmark runs, also after one has missed a target. An agent gets one core, as the optimum does.
bench: $(READY)
	status=0; for name in environments solvers city broadcast links tokens logs jobs first_run training; do \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

bench-peers:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install -q -r benchmarks/peers-requirements.txt
	PYTHONPATH=. .venv-peers/bin/python benchmarks/peers.py --one-core
	PYTHONPATH=. .venv-peers/bin/python benchmarks/peers.py

# Ray pins an older Gymnasium, so the extras get an environment of their own.
test-extras:
	$(PYTHON) -m venv .venv-extras
	.venv-extras/bin/pip install -q "$$(grep '^torch==' constraints.txt)" -e ".[dev,libraries,rllib,torchrl]"
	.venv-extras/bin/pytest -m extras $(ARGS)

test-install: $(READY)
	PYTHON=$(PYTHON) bash tests/check_install.sh

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@

$(DOCS_READY): $(READY)
	$(BIN)/pip install -q -c constraints.txt -e ".[docs]"
	touch $@
