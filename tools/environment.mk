# Install into .venv what a target needs.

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
# Without --only-binary, pip would compile a large package that has no wheel, mostly in vain.
override define INSTALL
@echo "Installing .[notebooks$(EXTRAS)] with the versions of constraints.txt"
@PIP_USER=0 $(PY) -m pip install --quiet --disable-pip-version-check -c constraints.txt \
  --only-binary numpy,scipy,numba,llvmlite,matplotlib,scikit-learn -e ".[notebooks$(EXTRAS)]"
$(DONE)
endef

# An environment holds the path at which it was made, so one that was copied or moved is made again.
override MOVED := $(shell test ! -e .venv/bin/pip || grep -qF "$$(pwd -P)/.venv/" .venv/bin/pip || echo yes)
.PHONY: $(if $(MOVED),.venv/created)
.venv/created:
	@$(or $(PYTHON),python3) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: add PYTHON=/path/to/python")'
	$(if $(MOVED),rm -rf .venv)
	$(or $(PYTHON),python3) -m venv .venv
	@touch $@
