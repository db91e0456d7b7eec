# Shared by the examples. A failing stage stops the build, and leaves no target that looks finished.
SHELL := bash
.SHELLFLAGS := -o pipefail -ec
.DELETE_ON_ERROR:
.SECONDARY:

# QUICK=1 shrinks the work. EPITK_MIRROR names a local copy of the public data.
size = $(if $(QUICK),$(2),$(1))
$(shell mkdir -p out)

# A tool exits with 1 when it has skipped some groups and written the rest. This lets the build go on then.
SOME_MAY_FAIL = || test -s $@
