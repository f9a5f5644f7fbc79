# Find a Python, and install into .venv what a target needs.

# The environment of environment.yml when it is active, else .venv.
ifeq ($(notdir $(CONDA_DEFAULT_ENV)),kolmo)
override PY := "$(CONDA_PREFIX)/bin/python"
override READY := build/conda
else
override PY := .venv/bin/python
override READY := .venv/ready
endif
override PINS := pyproject.toml constraints.txt
.DEFAULT_GOAL := help

# Each target installs only the extras it needs.
override EXTRAS :=
$(READY)-test: override EXTRAS := ,test,dask,site
$(READY)-site: override EXTRAS := ,site
$(READY)-lab: override EXTRAS := ,lab
$(READY)-bench: override EXTRAS := ,bench
$(addprefix .venv/ready-,notebooks test site lab bench): $(PINS) .venv/created
	$(INSTALL)
$(addprefix build/conda-,notebooks test site): environment.yml
	$(DONE)
$(addprefix build/conda-,lab bench): $(PINS)
	$(INSTALL)

override DONE = @mkdir -p $(@D) && touch $@
override PIP = $(PY) -m pip install --quiet --disable-pip-version-check -e ".[notebooks$(EXTRAS)]"
# Without --only-binary, pip would compile a large package that has no wheel, mostly in vain.
override define INSTALL
@echo "Installing .[notebooks$(EXTRAS)] with the versions of constraints.txt"
@$(PIP) --only-binary numpy,scipy,numba,llvmlite,matplotlib,scikit-learn -c constraints.txt || { \
  echo "Notice: the pinned versions could not be installed, so trying unpinned ones." >&2; \
  echo "Results may then differ from the stored ones. See docs/notebooks.md, Platforms." >&2; \
  $(PIP) --prefer-binary; }
$(DONE)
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
