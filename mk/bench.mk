# SPDX-License-Identifier: MIT OR GPL-2.0
# Speed and memory, against the vDSO and chronyd. HOST_ARGS=--help lists the options.

BENCH_OBJ := $(BUILD)/obj/tests/bench

$(BUILD)/ntp-load: $(BENCH_OBJ)/ntp_load.o $(BUILD)/agent.a
	$(link)

$(BUILD)/daily-heap: $(BENCH_OBJ)/daily_heap.o $(BUILD)/agent.a
	$(link)

$(BUILD)/history-year: $(BENCH_OBJ)/history_year.o $(BUILD)/agent.a
	$(link)

$(BUILD)/read-cost: private LIBS += -Wl,-rpath,'$$ORIGIN'
$(BUILD)/read-cost: $(BENCH_OBJ)/read_cost.o $(BUILD)/libmeshclock.so
	$(link)

.PHONY: bench bench-history bench-host bench-page

# One part at a time, so that none disturbs another, and all even if one misses.
bench:
	@status=0; for part in bench-host bench-history bench-guest bench-xdp; do \
		MAKEFLAGS=--no-print-directory $(MAKE) $$part || status=1; \
	done; exit $$status

bench-host: all peer-programs $(addprefix $(BUILD)/,daily-heap ntp-load read-cost)
	@$(BENCH_SCRIPT) tests/bench/host.py $(HOST_ARGS)

bench-history: all $(BUILD)/history-year
	@$(BENCH_SCRIPT) tests/bench/history.py

bench-page:
	@$(PYTHON) -B tests/bench/page.py docs/performance.md \
		$(wildcard $(BUILD)/bench/host-*.md $(BUILD)/bench/guest.md $(BUILD)/bench/xdp.md)
