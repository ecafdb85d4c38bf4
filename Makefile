PYTHON ?= python3
OUT ?= runs
BIN := .venv/bin

.PHONY: run test lint format docs benchmark

# make run SOURCE=street.mp4 [OUT=folder] [FLAGS="--offline"]; without SOURCE, a simulated scene
run: .venv/installed
ifdef SOURCE
	$(BIN)/torchtrack track "$(SOURCE)" --out "$(OUT)" --video $(FLAGS)
else
	$(BIN)/torchtrack simulate --out "$(OUT)/simulated"
	$(BIN)/torchtrack track "$(OUT)/simulated" --detector given --out "$(OUT)" --video --overwrite $(FLAGS)
	$(BIN)/torchtrack eval "$(OUT)/simulated" "$(OUT)/simulated.txt"
endif

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(FLAGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

docs: .venv/installed-dev
	$(BIN)/python -m docs.reference build/api
	@echo "Open build/api/index.html"

benchmark: .venv/installed
	$(BIN)/python -m benchmarks.single_camera $(FLAGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --editable .
	touch $@

.venv/installed-dev: pyproject.toml tests/oracles.txt | $(BIN)/pip
	$(BIN)/pip install --editable ".[dev]"
	$(BIN)/pip install --no-deps --requirement tests/oracles.txt
	touch .venv/installed $@
