BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4
DEMO := output/demo
IMAGE := output/image
LOWEST := output/lowest

.PHONY: demo test validate lint setup lock lowest image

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
# Those come first, since a check that misses its reference ends make.
validate: setup
	$(if $(CHECKS),,$(PYTEST) -m long)
	$(BIN)/python -m validation $(CHECKS)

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
	uv pip compile pyproject.toml --extra binary --extra notebooks --python-version 3.13 \
		--no-header --no-annotate --quiet -c requirements.lock -o docker/requirements.txt

# Needs uv. Tries the lowest versions that pyproject.toml allows, in an environment of their own.
lowest: setup
	uv venv --clear --python 3.12 $(LOWEST)
	uv pip install --python $(LOWEST) --resolution lowest-direct -r pyproject.toml --extra binary
	uv pip install --python $(LOWEST) --no-deps -e .
	mkdir $(LOWEST)/trials
	cd $(LOWEST)/trials && ../bin/python "$(CURDIR)/scripts/try_installation.py" demo solid

# Needs root and debootstrap, and no Docker. Executes the Dockerfile in a folder, and tries that.
image:
	python3 docker/without_engine.py build $(IMAGE)
	python3 docker/without_engine.py run $(IMAGE) sh -c \
		'cd "$$(mktemp -d -p /data)" && python /opt/phasefield-ip/scripts/try_installation.py'
