PYTHON ?= python3
BIN := .venv/bin
# `make run` and `make demo` install only what the core needs.
RUNTIME := .venv/runtime.stamp
DEVELOPMENT := .venv/development.stamp

.PHONY: run demo test lint docs bench fuzz soak mutants versions constraints

run: $(RUNTIME)
	exec $(BIN)/corenet serve $(ARGS)

demo: $(RUNTIME)
	$(BIN)/corenet demo $(ARGS)

test: $(DEVELOPMENT)
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: $(DEVELOPMENT)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(DEVELOPMENT)
	$(BIN)/python docs/generate.py

bench: $(DEVELOPMENT)
	$(BIN)/python -m benchmarks.attach start cpu held
	$(BIN)/python -m benchmarks.stores
	$(BIN)/python -m benchmarks.overload $(ARGS)
	$(BIN)/python -m benchmarks.outside --capacity 25 --seconds 15
	$(BIN)/python -m benchmarks.inputs
	$(BIN)/python -m benchmarks.provisioning
	$(BIN)/python -m benchmarks.redis_steps --rows 20000
	$(BIN)/python -m benchmarks.redis_steps --rows 200000

fuzz: $(DEVELOPMENT)
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt atheris
	$(BIN)/python -m tests.hostile.fuzz $(ARGS)

soak: $(DEVELOPMENT)
	$(BIN)/python -m tests.soak.run $(ARGS)

mutants: $(DEVELOPMENT)
	$(BIN)/python -m tests.mutation.run $(ARGS)

versions: $(DEVELOPMENT)
	$(BIN)/python -m tests.support.versions $(ARGS)

# Takes the newest of everything that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear .venv/newest
	.venv/newest/bin/pip install --quiet --disable-pip-version-check --editable '.[dev]' atheris
	(echo '# What make installs. `make constraints` writes it.'; .venv/newest/bin/pip freeze --exclude-editable) >constraints.txt
	rm -r .venv/newest

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("corenet needs Python 3.11 or later; name one with: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

$(RUNTIME): pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .
	touch $@

$(DEVELOPMENT): pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	touch $@ $(RUNTIME)
