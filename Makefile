PYTHON ?= python3
BIN := .venv/bin
C_FILES := $(wildcard csrc/*.[ch] csrc/*/*.h)

QUICK := layers bundle filter collision dynamics enclosures model scenes units operators

.PHONY: demo quick test kernels lint format install

demo: .venv/demo
	$(BIN)/isaacs demo --out demo.png

# About a minute, for use while editing: the runtime on the C kernels, and the pinned API.
quick: install
	$(BIN)/ruff check .
	$(BIN)/pytest -q -k "not numba" $(QUICK:%=tests/test_%.py) tests/test_promises.py::test_the_public_api_is_the_pinned_one

# Numba compiles once, beside the linters, and not again in each of pytest's workers.
test:
	$(MAKE) -j 2 lint kernels
	$(BIN)/pytest -n 2 --dist loadfile

kernels: install
	$(BIN)/python -c "from isaacs_runtime.kernels.compiled import entry_point; entry_point()"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)
	mkdir -p build/typed && ln -sfn ../../export build/typed/isaacs_export
	MYPYPATH=build/typed $(BIN)/mypy -p isaacs_runtime -p isaacs_train -p isaacs_export -p isaacs_tools
	$(CC) -std=c99 -Og -Wall -Wextra -Wpedantic -Wshadow -Werror -shared -fPIC csrc/*.c -o build/libisaacs.so -lm

format: install
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(C_FILES)

install: .venv/installed

.venv/demo: EXTRA := plot
.venv/installed: EXTRA := dev
.venv/demo .venv/installed: pyproject.toml setup.py constraints.txt $(C_FILES)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[$(EXTRA)]"
	touch $@ .venv/demo
