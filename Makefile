# Keep to the features of GNU make 3.81, which macOS ships: no grouped targets, no .ONESHELL.

# A name=value on the command line is a notebook's parameter, unless it is ours or make's own.
# A parent make's variables look just the same, so under one they cannot be refused.
override PARAMETERS := $(filter-out NB PYTHON SHELL .SHELLFLAGS VPATH MAKE% MFLAGS GNUMAKEFLAGS, \
  $(foreach _name,$(.VARIABLES),$(if $(filter command line,$(origin $(_name))),$(_name))))
ifneq ($(PARAMETERS),)
ifeq ($(filter run,$(MAKECMDGOALS)),)
ifeq ($(MAKELEVEL),0)
$(error Only 'make run' takes parameters, as in: make run NB=01 $(firstword $(PARAMETERS))=...)
endif
$(info Ignoring $(PARAMETERS): only 'make run' takes parameters.)
endif
endif

# With override, a parent make's variable of the same name does not replace ours.
override NOTEBOOKS := $(basename $(notdir $(sort $(wildcard notebooks/[0-9]*.py))))
override CODE := $(wildcard kolmo_*/*.py kolmo_*/*/*.py kolmo_*/*/*/*.py tools/*.py)
override PINS := pyproject.toml constraints.txt
override PYTHONPATH := $(CURDIR)
export PYTHONPATH

# The environment of environment.yml when it is active, else .venv.
ifeq ($(notdir $(CONDA_DEFAULT_ENV)),kolmo)
override PY := "$(CONDA_PREFIX)/bin/python"
override READY := build/conda
else
override PY := .venv/bin/python
override READY := .venv/ready
endif

.PHONY: help figures paper run adopt lab site test quick lint oldest seeds calibrate bench clean
.DELETE_ON_ERROR:

# Notebooks run side by side: one for each core and 2 GB of memory, unless -j says otherwise. Make
# 3.81 hides -j from a makefile, so it is read from the command line. Other goals run in turn.
# Make 4.2 ignores a -j that a makefile sets, so there it has to be typed.
override CORES := $(shell (nproc || getconf _NPROCESSORS_ONLN || echo 1) 2>/dev/null)
override MEMORY := $(shell (awk '/^MemTotal/ {print int($$2 / 2e6)}' /proc/meminfo \
  || sysctl -n hw.memsize | awk '{print int($$1 / 2e9)}') 2>/dev/null)
override JOBS := $(shell m=$(MEMORY); echo $$((m < 1 ? 1 : m < $(CORES) ? m : $(CORES))))
override TYPED := $(filter -j% --jobs%,$(MAKEFLAGS) $(shell ps -o args= -p $$PPID 2>/dev/null))
# Programs that run side by side each take half the cores: more threads would only queue.
override SHARE := PYTHON_CPU_COUNT=$(shell echo $$(($(JOBS) > 1 ? ($(CORES) + 1) / 2 : $(CORES))))
override SHARING :=
ifneq ($(filter-out figures paper,$(MAKECMDGOALS)),)
.NOTPARALLEL:
else ifeq ($(MAKELEVEL)$(TYPED)$(filter 4.2%,$(MAKE_VERSION)),0)
MAKEFLAGS += -j$(JOBS)
$(NOTEBOOKS:%=build/%.done): override SHARING = $(SHARE)
endif
# The slowest start first, so that none is left to run alone at the end.
override SLOWEST := $(foreach n,12 15 11 17 09,$(filter $(n)_%,$(NOTEBOOKS)))

help: ## this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile

figures: $(SLOWEST:%=build/%.done) $(NOTEBOOKS:%=build/%.done) ## run the notebooks that are out of date, writing figures/

paper: $(filter $(foreach n,1 2 3 4 5 6 7 8,build/0$(n)_%),$(NOTEBOOKS:%=build/%.done)) ## the same for the paper's eight figures alone

run: $(READY)-notebooks ## one notebook with other values, into runs/: make run NB=01 n_samples=1e3
	@$(PY) -m tools.run run "$(NB)" $(PARAMETERS)

adopt: $(READY)-notebooks ## copy edits made in JupyterLab to the .py source: make adopt NB=01
	@$(PY) -m tools.run adopt "$(NB)"

# JupyterLab follows no link out of its root, and the notebooks link to docs/.
lab: $(READY)-lab ## open the overview in JupyterLab
	$(PY) -m jupyterlab --ServerApp.root_dir=. --LabApp.default_url=/lab/tree/notebooks/00_overview.ipynb

site: $(READY)-site ## the README, the stored notebooks and the docs as one site, in build/site
	@$(PY) -m tools.site build

test: lint ## ruff, mypy, pytest, and every notebook against its stored output
	$(SHARE) $(PY) -m pytest -q -rsfE -n $(JOBS) --dist worksteal
	$(SHARE) $(PY) -m pytest -q -n $(JOBS) --dist loadscope --no-loadscope-reorder --nbval --nbval-current-env \
	  --nbval-cell-timeout=600 $(patsubst %,notebooks/%.ipynb,$(SLOWEST) $(filter-out $(SLOWEST),$(NOTEBOOKS)))

quick: lint ## ruff, mypy and the fast tests, in about a minute
	$(SHARE) $(PY) -m pytest -q -n $(JOBS) --dist worksteal -m "not slow"

lint: $(READY)-test
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

oldest: $(READY)-notebooks ## the README's example on the lowest versions that pyproject.toml allows
	@$(PY) -m tools.oldest

seeds: $(READY)-notebooks ## assert the notebooks' claims for five other seeds (NB= picks one)
	@$(PY) -m tools.run seeds "$(NB)"

calibrate: $(READY)-test ## measure how often an answer is wrong, for docs/reliability.md
	$(PY) -m benchmarks.calibration

bench: $(READY)-bench ## measure speed and memory beside the peers, for docs/performance.md
	$(PY) -m benchmarks.speed

clean: ## remove build/ and caches; figures/, runs/ and .venv stay
	rm -rf build .mypy_cache .pytest_cache .ruff_cache .hypothesis */__pycache__ */*/__pycache__ kolmo_*/*/*/__pycache__

build/%.done: notebooks/%.py notebooks/%.ipynb $(CODE) $(READY)-notebooks
	@$(SHARING) $(PY) -m tools.run build $*
	@touch $@

$(NOTEBOOKS:%=notebooks/%.ipynb): ;
-include $(wildcard build/*.mk)

# Each target installs only the extras it needs. Importing pyplot builds the font cache,
# whose notice would otherwise end up in a notebook.
override EXTRAS :=
$(READY)-test: override EXTRAS := ,test,dask,site
$(READY)-site: override EXTRAS := ,site
$(READY)-lab: override EXTRAS := ,lab
$(READY)-bench: override EXTRAS := ,bench
$(addprefix .venv/ready-,notebooks test site lab bench): $(PINS) .venv/created
	$(INSTALL)
$(addprefix build/conda-,notebooks test site): environment.yml
	$(WARM_UP)
$(addprefix build/conda-,lab bench): $(PINS)
	$(INSTALL)

override WARM_UP = @$(PY) -c "import matplotlib.pyplot" && mkdir -p $(@D) && touch $@
override PIP = $(PY) -m pip install --quiet --disable-pip-version-check -e ".[notebooks$(EXTRAS)]"
# Without --only-binary, pip would compile a large package that has no wheel, mostly in vain.
override define INSTALL
@echo "Installing .[notebooks$(EXTRAS)] with the versions of constraints.txt"
@$(PIP) --only-binary numpy,scipy,numba,llvmlite,matplotlib,scikit-learn -c constraints.txt || { \
  echo "Notice: the pinned versions could not be installed, so trying unpinned ones." >&2; \
  echo "Results may then differ from the stored ones. See docs/notebooks.md, Platforms." >&2; \
  $(PIP) --prefer-binary; }
$(WARM_UP)
endef

# First look for an interpreter that the pins have wheels for, then for any that will do.
override PINNED := (3, 11, 5) <= sys.version_info < (3, 15) \
  and (sys.platform, platform.machine()) != ("darwin", "x86_64")
.venv/created:
	@for suitable in '$(PINNED)' 'sys.version_info >= (3, 11)'; do \
	  for python in $(or $(PYTHON),python3 python python3.13 python3.12 python3.11 python3.14 python3.15); do \
	    if $$python -c "import platform, sys; sys.exit(not ($$suitable))" 2>/dev/null; then \
	      echo "Creating .venv with $$python"; \
	      $$python -m venv .venv && touch $@ && exit 0; \
	      echo "Python's venv module is needed (on Debian or Ubuntu: apt install python3-venv)." >&2; \
	      exit 1; \
	    fi; \
	  done; \
	done; \
	echo "Python 3.11 or later is needed, and none was found. Install one, or name it:" >&2; \
	echo "  make $(MAKECMDGOALS) PYTHON=/path/to/python" >&2; \
	exit 1
