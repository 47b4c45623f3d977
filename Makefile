BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4
DEMO := output/demo

.PHONY: demo test validate lint setup lock

demo: setup
	$(BIN)/phasefield-ip example plate -o $(DEMO)
	$(BIN)/phasefield-ip run $(DEMO)/plate.toml -o $(DEMO)/results --overwrite

# The tests start many processes, and each would otherwise compile the package's source anew.
# Neighbouring tests share kernels, so a worker takes a run of them, and waits for no other's compiler.
test: setup
	@$(BIN)/python -m compileall -q phasefield_ip
	$(PYTEST) --dist worksteal -m "not long and not mpi"
	$(PYTEST) -m "mpi and not long"

# CHECKS=name runs one check of validation/checks, and not the endurance tests.
validate: setup
	$(BIN)/python -m validation $(CHECKS)
	$(if $(CHECKS),,$(PYTEST) -m long)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup:
	@bash scripts/setup.sh

# Needs uv. Run it after changing a dependency in pyproject.toml.
lock:
	uv pip compile pyproject.toml --extra binary --extra dev --python-version 3.12 \
		--no-header --no-annotate --quiet -o requirements.lock
