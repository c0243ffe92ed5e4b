# SPDX-License-Identifier: MIT OR GPL-2.0
# What the module and the BPF programs cost, and each stamp source's noise, in the guest.

BENCH_KERNEL ?= 6.12
GUEST_PROBES := $(patsubst %,$(BUILD)/guest/%-probe,cost load noise)

$(GUEST_PROBES): $(BUILD)/guest/%-probe: $(BUILD)/obj/tests/guest/%_probe.o $(BUILD)/agent.a | \
		$(BUILD)/guest/busybox
	$(link)

.PHONY: bench-guest bench-xdp
bench-guest: $(BUILD)/guest/$(BENCH_KERNEL)/initramfs $(BUILD)/meshclockd $(BUILD)/meshclock \
		$(GUEST_PROBES)
	@PYTHONPATH=scripts $(PYTHON) -B tests/bench/guest_costs.py $(BUILD) $(BENCH_KERNEL)

bench-xdp: $(BUILD)/guest/$(BENCH_KERNEL)/initramfs all peer-programs $(BUILD)/guest/load-probe \
		$(BUILD)/bpf/load.o $(BUILD)/guest/wire.py
	@PYTHONPATH=scripts $(PYTHON) -B tests/bench/xdp.py $(BUILD) $(BENCH_KERNEL)
