# `make demo` runs the main job and `make test` checks everything. Each does its own set-up.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
CORE := $(shell find csrc stefdi/core -name '*.[ch]')
C_FILES := $(CORE) $(shell find target tests tools -name '*.[ch]')

FLIGHT_PACKAGES := gcc-mips-linux-gnu qemu-user qemu-system-mips gxemul
TEST_PACKAGES := $(FLIGHT_PACKAGES) clang clang-format libclang-rt-14-dev cppcheck git doxygen \
	gcc-arm-none-eabi gcc-riscv64-unknown-elf gcc-sparc64-linux-gnu qemu-system-arm \
	qemu-system-sparc qemu-system-misc cmake g++ chromium openjdk-17-jre-headless \
	verilator ccache
PROOF_PACKAGES := gcc-mips-linux-gnu qemu-user cppcheck frama-c-base clang-19 llvm-19 \
	libclang-rt-19-dev
VERIFY_PACKAGES := $(PROOF_PACKAGES) iverilog yosys nextpnr-ice40

.PHONY: demo test quick proofs verify docs lint lint-python lint-c format bench bench-fleet bench-shapelets weights fuzz clean flight-packages test-packages

demo: flight-packages $(VENV)/core
	$(BIN)/stefdi demo

# Each worker has a core, so more threads would only spin.
test quick proofs verify: export OMP_NUM_THREADS = 1

# The tests start Python many times, and each start would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

test: lint
	$(BIN)/pytest -q -n auto --dist worksteal -m 'not verify'

quick: $(VENV)/dev
	$(BIN)/pytest -q -n auto -m 'not slow and not verify'

# Frama-C, the cycle bound, MC/DC and MISRA.
proofs: $(VENV)/dev
	@sh tools/install_packages.sh $(PROOF_PACKAGES)
	$(BIN)/pytest -q -n auto --dist worksteal -m verify tests/proofs

# The proofs, synthesis and long campaigns.
verify: test-packages $(VENV)/dev
	@sh tools/install_packages.sh $(VERIFY_PACKAGES)
	$(BIN)/pytest -q -n auto --dist worksteal -m verify

docs: test-packages $(VENV)/dev
	$(BIN)/sphinx-build -q -W -c docs/site . build/docs
	@echo Open build/docs/docs/site/index.html

lint: test-packages $(VENV)/dev
	@$(MAKE) --no-print-directory -j 2 lint-python lint-c

lint-python:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check stefdi tests tools docs/site setup.py
	$(BIN)/mypy

# csrc/numeric/fixed.h asserts the arithmetic right shift that cppcheck would warn of.
lint-c:
	@echo clang-format && clang-format --dry-run --Werror $(C_FILES)
	cppcheck -j 2 --quiet --error-exitcode=1 --std=c99 --enable=warning,style,portability,performance \
		--inline-suppr --suppress=shiftTooManyBitsSigned -I csrc/include csrc

format: test-packages $(VENV)/dev
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format stefdi tests tools docs/site setup.py
	clang-format -i $(C_FILES)

# `make bench AGAINST=REV` also times the monitor of that commit.
bench: test-packages $(VENV)/dev
	$(BIN)/python -m tools.bench.peer_cycles
	$(BIN)/pytest -q tools/bench/host.py --benchmark-columns=min,median --benchmark-sort=name
	$(BIN)/python -m tools.bench.reader
	$(BIN)/python -m tools.bench.monitor $(if $(AGAINST),--against $(AGAINST))

bench-fleet: test-packages $(VENV)/dev
	$(BIN)/python -m tools.bench.fleet --day
	$(BIN)/python -m tools.bench.fleet_kafka
	$(BIN)/python -m tools.bench.dashboard

# aeon pins older versions of numpy and pandas, so it gets an environment of its own.
bench-shapelets: $(BIN)/python
	$(BIN)/python -m venv build/aeon
	build/aeon/bin/pip install --quiet aeon --editable .
	build/aeon/bin/python -m tools.bench.shapelets

weights: $(VENV)/dev
	$(BIN)/python -m tools.build_weights

fuzz: test-packages $(VENV)/dev
	$(BIN)/python -m tools.verify.fuzz --seconds 600

clean:
	rm -rf $(VENV) build dist *.egg-info stefdi/core/*.so

# The demo goes on without the emulators where they cannot be installed.
flight-packages:
	-@sh tools/install_packages.sh $(FLIGHT_PACKAGES)

test-packages:
	@sh tools/install_packages.sh $(TEST_PACKAGES)

$(BIN)/python:
	@command -v cc >/dev/null || sh tools/install_packages.sh gcc libc6-dev
	@$(PYTHON) -c 'import ensurepip, os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' \
		2>/dev/null || sh tools/install_packages.sh python3-venv python3-dev
	$(PYTHON) -m venv $(VENV)

$(VENV)/core: pyproject.toml setup.py stefdi/core/build_extension.py $(CORE) | $(BIN)/python
	$(BIN)/pip install --quiet --quiet --editable .
	@touch $@

$(VENV)/extras: pyproject.toml | $(VENV)/core
	$(BIN)/pip install --quiet --quiet --editable '.[dev]'
	@touch $@

$(VENV)/dev: $(VENV)/core $(VENV)/extras
	@touch $@
