# `make help` lists the targets. This keeps to GNU make 3.81, which macOS ships.
# With override, a parent make's variable of the same name does not replace ours.

override NOTEBOOKS := $(basename $(notdir $(sort $(wildcard notebooks/[0-9]*.py))))
override PAPER := $(filter $(foreach n,1 2 3 4 5 6 7 8,0$(n)_%),$(NOTEBOOKS))
# The slowest start first, so that none is left to run alone at the end.
override SLOWEST := $(foreach n,15 12 08b 00b 01,$(filter $(n)_%,$(NOTEBOOKS)))
override ORDERED := $(SLOWEST) $(filter-out $(SLOWEST),$(NOTEBOOKS))
override CODE := $(wildcard kolmo_*/*.py kolmo_*/*/*.py kolmo_*/*/*/*.py tools/*.py)
override PYTHONPATH := $(CURDIR)
export PYTHONPATH

include tools/environment.mk  # PY is Python, and $(READY)-test and the like install what it needs
include tools/arguments.mk    # PARAMETERS, for make run; JOBS and SIDE_BY_SIDE

.PHONY: help figures paper run adopt lab site test quick lint oldest seeds calibrate bench clean
.DELETE_ON_ERROR:

help: ## this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile

figures: $(READY)-notebooks ## run the notebooks that are out of date, writing figures/
	@$(MAKE) $(SIDE_BY_SIDE) $(ORDERED:%=build/%.done)

paper: $(READY)-notebooks ## the same for the paper's eight figures alone
	@$(MAKE) $(SIDE_BY_SIDE) $(PAPER:%=build/%.done)

run: $(READY)-notebooks ## a notebook at other values, into runs/: make run NB=02 b0=0.5,1,2
	@$(PY) -m tools.run run "$(NB)" $(PARAMETERS)

adopt: $(READY)-notebooks ## copy edits made in JupyterLab to the .py source: make adopt NB=01
	@$(PY) -m tools.run adopt "$(NB)" $(DEFAULTS:%=--defaults=%)

lab: $(READY)-lab ## open the overview in JupyterLab, with the docs within its reach
	$(PY) -m jupyterlab --ServerApp.root_dir=. --LabApp.default_url=/lab/tree/notebooks/00_overview.ipynb

site: $(READY)-site ## the README, the stored notebooks and the docs as one site, in build/site
	@$(PY) -m tools.site build

test: lint ## ruff, mypy, pytest, and every notebook against its stored output
	$(PY) -m pytest -q -rsfE -n $(JOBS) --dist worksteal
	$(PY) -m pytest -q -n $(JOBS) --dist loadscope --no-loadscope-reorder --nbval --nbval-current-env \
	  --nbval-cell-timeout=600 $(ORDERED:%=notebooks/%.ipynb)

quick: lint ## ruff, mypy and the fast tests, in about a minute
	$(PY) -m pytest -q -n $(JOBS) --dist worksteal -m "not slow"

lint: $(READY)-test
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

oldest: $(READY)-notebooks ## the README's examples on the lowest versions that pyproject.toml allows
	@$(PY) -m tools.oldest

seeds: $(READY)-notebooks ## assert the notebooks' claims for five other seeds (NB= picks one)
	@$(PY) -m tools.run seeds "$(NB)"

calibrate: $(READY)-test ## measure how often an answer is wrong, for docs/reliability.md
	$(PY) -m benchmarks.calibration

bench: $(READY)-bench ## measure speed and memory beside the peers, for docs/performance.md
	$(PY) -m benchmarks.speed

clean: ## remove build/ and caches; figures/, runs/ and .venv stay
	rm -rf build .mypy_cache .pytest_cache .ruff_cache .hypothesis */__pycache__ */*/__pycache__ kolmo_*/*/*/__pycache__

# One notebook. Its build/*.mk makes it run again if one of its figures is missing.
build/%.done: notebooks/%.py notebooks/%.ipynb $(CODE) $(READY)-notebooks
	@$(PY) -m tools.run build $*
	@touch $@

$(NOTEBOOKS:%=notebooks/%.ipynb): ;
-include $(wildcard build/*.mk)
