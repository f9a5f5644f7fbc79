# What was typed after the target: a notebook's parameters, and -j.

# A name=value on the command line is a notebook's parameter, unless it is ours or make's own.
# A parent make's variables look just the same, so under one they cannot be refused.
override PARAMETERS := $(filter-out NB DEFAULTS PYTHON% PIP_% TQDM_% SHELL .SHELLFLAGS VPATH \
  MAKE% MFLAGS GNUMAKEFLAGS, \
  $(foreach _name,$(.VARIABLES),$(if $(filter command line,$(origin $(_name))),$(_name))))
ifneq ($(PARAMETERS),)
ifeq ($(filter run,$(MAKECMDGOALS)),)
ifeq ($(MAKELEVEL),0)
$(error Only 'make run' takes parameters, as in: make run NB=01 $(firstword $(PARAMETERS))=...)
endif
$(info Ignoring $(PARAMETERS): only 'make run' takes parameters.)
endif
endif

# tools/jobs.py says how many programs run at once. A make that was given -j passes that on itself.
override JOBS = $$($(PY) -m tools.jobs 2>/dev/null || echo 1)
override SIDE_BY_SIDE = --silent --no-print-directory $(if $(filter -j% --jobserver%,$(MAKEFLAGS)),,-j$(JOBS))

# Several targets that are typed together run in turn, since they install into one environment.
ifneq ($(filter-out build/%,$(MAKECMDGOALS)),)
.NOTPARALLEL:
endif
