# SPDX-License-Identifier: MIT OR GPL-2.0
# The widths of the bounds. BENCH_ARGS goes to the script; try --help.

BENCH_SCRIPT = MESHCLOCK_BUILD=$(abspath $(BUILD)) PYTHONPATH=tests/system $(PYTHON) -B

.PHONY: bench-bounds bench-fleet
bench-bounds: all peer-programs
	$(if $(CLKNETSIM),,$(error name the folder of a built clknetsim: make $@ CLKNETSIM=DIR))
	@$(BENCH_SCRIPT) tests/bench/bounds.py --clknetsim '$(CLKNETSIM)' $(BENCH_ARGS)

bench-fleet: $(BUILD)/meshclock
	@$(BENCH_SCRIPT) tests/bench/fleet_time.py $(BENCH_ARGS)
