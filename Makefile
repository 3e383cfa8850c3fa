# make demo            fit a silicon potential, and run molecular dynamics with it in LAMMPS
# make test            the tests, on JOBS cores; ETN_DATA and ETN_TEACHERS add those that need public data
# make test-packaging  install wheels into fresh environments
# make test-lammps     the LAMMPS tests in the program LMP, through `etn plugin`; MPIEXEC starts it
# make test-versions   the same for older wheels and conda-forge's builds; needs micromamba
# make universal       make universal.etn anew in labels/, in an hour or two; it needs ETN_DATA, and resumes
# make docs            the manual as a site, in build/site
# make test-clang      the kernel's tests and those in LAMMPS, compiled with clang++
# make test-arm64      the kernel's tests on ARM64, emulated; see tests/platforms/arm64.sh
# make dist            the source archive, and from it a wheel for Linux with this glibc or newer
# make lint            formatting, static analysis and types; needs clang++, clang-format, clang-tidy
# make address-check   uneven decompositions in LAMMPS under AddressSanitizer
# make sanitize        the LAMMPS tests under AddressSanitizer and UBSan; needs clang++
# make fuzz            fuzz the model file for FUZZ_SECONDS; needs clang++

PYTHON ?= python3
VENV ?= .venv
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
FUZZ_SECONDS ?= 120
LMP ?= lmp
PLUGIN_FOLDER ?= build/own-lammps
VERSIONS ?= wheel-2023.8.2 wheel-2024.8.29 conda-2023.08.02-nompi conda-2024.08.29-nompi \
	conda-2024.08.29-openmpi conda-2025.07.22-nompi conda-2025.07.22-openmpi

BIN := $(abspath $(VENV))/bin
CMAKE := PATH="$(BIN):$$PATH" cmake
CONFIGURE := $(CMAKE) -G Ninja -S . -DPython_EXECUTABLE="$(BIN)/python"
SOURCES := pyproject.toml CMakeLists.txt \
	$(shell find kernel teacher trainer fitting lammps_plugin $(wildcard potentials) -type f ! -name '*.pyc')
CPP := $(shell find kernel teacher trainer lammps_plugin tests -name '*.cpp' -o -name '*.h' -o -name '*.hpp')

.PHONY: docs
.PHONY: demo test test-packaging lint address-check sanitize fuzz install tools sanitized-build clean
.PHONY: test-lammps test-versions test-clang test-arm64 dist universal

demo: install
	mkdir -p build/demo
	"$(BIN)/etn" fit examples/silicon/silicon.xyz -o build/demo/Si.etn
	cd build/demo && "$(BIN)/lmp" -in ../../examples/silicon/in.md

test: tools
	"$(BIN)/python" -m pytest --numprocesses=$(JOBS) --dist=worksteal $(PYTEST_ARGS)

test-packaging: tools
	ETN_TEST_WHEELS=1 "$(BIN)/python" -m pytest tests/packaging/test_wheels.py

test-lammps: tools
	"$(BIN)/etn" plugin "$(LMP)" --output "$(PLUGIN_FOLDER)"
	ETN_TEST_LMP="$$(command -v "$(LMP)")" ETN_TEST_MPIEXEC="$(MPIEXEC)" \
	ETN_TEST_PLUGIN="$(abspath $(PLUGIN_FOLDER))" "$(BIN)/python" -m pytest tests/lammps $(PYTEST_ARGS)

test-versions: $(addprefix test-version-,$(VERSIONS))

test-version-%: build/versions/%/bin/lmp
	$(MAKE) test-lammps LMP=$< PLUGIN_FOLDER=build/versions/$*/etn MPIEXEC="$(strip \
		$(if $(findstring openmpi,$*),$(abspath $(<D))/mpiexec --oversubscribe) \
		$(if $(findstring wheel-2024,$*),$(BIN)/mpiexec))"

.PRECIOUS: build/versions/wheel-%/bin/lmp build/versions/conda-%/bin/lmp
build/versions/wheel-%/bin/lmp:
	$(PYTHON) -m venv build/versions/wheel-$*
	$(@D)/python -m pip install --quiet --disable-pip-version-check "lammps==$*.*"

build/versions/conda-%/bin/lmp:
	micromamba create --quiet --yes --prefix $(abspath build/versions/conda-$*) --channel conda-forge \
		"lammps=$(subst -,=cpu*,$*)*"

test-clang: tools
	CXX=clang++ "$(BIN)/python" -m pip install --quiet --disable-pip-version-check --no-deps --upgrade \
		--target build/clang/site --config-settings build-dir=build/clang/cmake .
	PYTHONPATH="$(CURDIR)/build/clang/site" "$(BIN)/python" -m pytest tests/kernel tests/lammps $(PYTEST_ARGS)

test-arm64: tools
	PATH="$(BIN):$$PATH" tests/platforms/arm64.sh build/arm64 tests/kernel $(PYTEST_ARGS)

dist: tools
	rm -rf build/dist
	"$(BIN)/python" -m build --outdir build/dist
	PATH="$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/dist/*.whl
	cp build/dist/*.tar.gz dist

# Each student finds the next round of data, and the next fit goes on from it.
LABEL := "$(BIN)/python" -m potentials.universal
STUDENT = "$(BIN)/etn" fit --valid labels/valid/r0-000.npz --config potentials/universal/students.toml \
	--resume -o $@
FIT = "$(BIN)/etn" fit --valid labels/valid --resume -o $@
universal: labels/universal.etn

labels/student1.etn: | install
	$(LABEL)
	$(STUDENT) labels/train/r0-* --steps 2

labels/student2.etn: labels/student1.etn
	$(STUDENT) labels/train/r0-* --steps 6 --start-from $<

labels/student3.etn: labels/student2.etn
	$(LABEL) --round 1 --student $< --shards 12
	$(STUDENT) labels/train/r[01]-* --steps 3 --start-from $<

labels/student4.etn: labels/student3.etn
	$(LABEL) --round 2 --student $< --shards 8
	$(FIT) labels/train/r[012]-* --config potentials/universal/main.toml --start-from $<

labels/student5.etn: labels/student4.etn
	$(LABEL) --round 3 --student $< --dimers
	$(FIT) labels/train --config potentials/universal/dimers.toml --start-from $<

labels/universal.etn: labels/student5.etn
	$(LABEL).narrowing $< labels/narrow.etn 42
	$(FIT) labels/train --config potentials/universal.toml --start-from labels/narrow.etn

install: $(VENV)/installed
tools: $(VENV)/installed $(VENV)/tools

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv "$(VENV)"

$(VENV)/installed: $(SOURCES) | $(VENV)/pyvenv.cfg
	@echo "Installing etn and LAMMPS into $(VENV); compiling takes a few minutes the first time."
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check ".[lammps]"
	touch $@

# The extras are named by their content, since naming the project would build it again.
$(VENV)/tools: pyproject.toml | $(VENV)/installed
	"$(BIN)/python" -c 'import tomllib; \
		extras = tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]; \
		print(*extras["mpi"], *extras["test"], *extras["dev"], sep="\n")' > $@.txt
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check -r $@.txt
	touch $@

docs: tools
	"$(BIN)/mkdocs" build --strict

# The lanes are one code that several files include, so one of them is enough. The plain sources
# are read as one, since the standard headers take most of the time. Left out are the generated
# 3-j products, and the Kokkos pair style, which needs a LAMMPS that has Kokkos.
LANES_CPP := kernel/etn/backends/avx512.cpp teacher/backends/avx512.cpp trainer/backends/avx2.cpp
PLAIN_CPP := $(wildcard $(addsuffix /*.cpp,kernel/etn kernel/etn/compiler kernel/etn/far kernel/etn/file \
	teacher trainer))
lint: tools
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	PYTHONPATH=fitting "$(BIN)/lint-imports" --no-cache
	"$(BIN)/mypy"
	clang-format --dry-run --Werror $(CPP)
	$(CONFIGURE) -B build/lint -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_EXPORT_COMPILE_COMMANDS=ON \
		$(LINT_OPTIONS)
	$(CMAKE) --build build/lint --target kernel/generated/etn/math/couplings.inc
	printf '#include "../../%s"  // NOLINT\n' $(PLAIN_CPP) > build/lint/plain.cpp
	{ sed -n 's/^ *"file": "\(.*\)".*/\1/p' build/lint/compile_commands.json | grep -v /kernel/etn/; \
		ls build/lint/plain.cpp $(LANES_CPP) tests/fuzz/*.cpp; } | tr '\n' '\0' \
		| xargs -0 -n 1 -P $(JOBS) clang-tidy --quiet --config-file=.clang-tidy -p build/lint

address-check: tools
	$(CONFIGURE) -B build/address -DCMAKE_CXX_COMPILER=g++ -DETN_ADDRESS_CHECK=ON
	$(CMAKE) --build build/address -j $(JOBS)
	ETN_ISA=portable ETN_TEST_PLUGIN="$(CURDIR)/build/address/lammps" \
	ETN_TEST_PRELOAD="$$(g++ -print-file-name=libasan.so)" \
		"$(BIN)/python" -m pytest tests/lammps/test_decompositions.py tests/lammps/test_fix_pair.py \
		-k "(uneven and (plain-2 or omp-2x3-off)) or (omp-1x2 and (carlo or narrow or outlives))"

sanitized-build: tools
	$(CONFIGURE) -B build/sanitize -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_BUILD_TYPE=None -DETN_SANITIZE=ON
	$(CMAKE) --build build/sanitize -j $(JOBS)

# LAMMPS is not instrumented, so the sanitizers' library is loaded into it first.
sanitize: sanitized-build
	ETN_TEST_PLUGIN="$(CURDIR)/build/sanitize/lammps" \
	ETN_TEST_PRELOAD="$$(clang++ -print-file-name=libclang_rt.asan-$$(uname -m).so)" \
		"$(BIN)/python" -m pytest tests/lammps $(PYTEST_ARGS)

fuzz: sanitized-build
	PYTHONPATH=tests "$(BIN)/python" tests/fuzz/seeds.py build/sanitize/corpus
	cd build/sanitize && ./fuzz_model corpus -max_total_time=$(FUZZ_SECONDS) -max_len=8192 \
		-timeout=30 -rss_limit_mb=2048 -verbosity=0 -print_final_stats=1

clean:
	rm -rf build "$(VENV)"
