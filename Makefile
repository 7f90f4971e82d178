PYTHON ?= python3
BIN := .venv/bin
C_FILES := $(wildcard csrc/*.[ch] csrc/*/*.h)

.PHONY: demo test lint format install

demo: install
	$(BIN)/isaacs demo --out demo.png

test: lint
	$(BIN)/pytest -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)
	mkdir -p build/typed && ln -sfn ../../export build/typed/isaacs_export
	MYPYPATH=build/typed $(BIN)/mypy -p isaacs_runtime -p isaacs_train -p isaacs_export -p isaacs_tools
	$(CC) -std=c99 -O1 -Wall -Wextra -Wpedantic -Wshadow -Werror -shared -fPIC csrc/*.c -o build/libisaacs.so -lm

format: install
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(C_FILES)

install: .venv/installed

.venv/installed: pyproject.toml setup.py constraints.txt $(C_FILES)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
