# SPDX-License-Identifier: MIT OR GPL-2.0
# The programs of bpf/, compiled for BPF and turned into lists of bytes for the agent to embed.

CLANG ?= clang
BPF_CFLAGS = -target bpf -O2 -g -Wall -Werror -fdebug-prefix-map=$(CURDIR)=. \
	-idirafter /usr/include/$(shell $(CLANG) -print-multiarch)
BPF_VARIANTS := tsc monotonic plain
BPF_HEADERS := $(BPF_VARIANTS:%=$(BUILD)/generated/stamp_%.inc) $(BUILD)/generated/serve.inc

$(BUILD)/bpf/stamp_tsc.o: BPF_CFLAGS += -DWITH_TSC -DWITH_CAST
$(BUILD)/bpf/stamp_monotonic.o: BPF_CFLAGS += -DWITH_CAST

define compile-bpf
	@mkdir -p $(@D)
	@echo "  BPF  $@"
	@$(CLANG) $(BPF_CFLAGS) -c $< -o $@
endef

$(BPF_VARIANTS:%=$(BUILD)/bpf/stamp_%.o): bpf/stamp.bpf.c $(wildcard bpf/*.h)
	$(compile-bpf)

$(BUILD)/bpf/serve.o: BPF_CFLAGS += -mcpu=v3 -fno-strict-aliasing
$(BUILD)/bpf/serve.o: bpf/serve.bpf.c bpf/serve.h
	$(compile-bpf)

$(BUILD)/bpf/load.o: tests/guest/load.bpf.c tests/guest/load.h
	$(compile-bpf)

$(BPF_HEADERS): $(BUILD)/generated/%.inc: $(BUILD)/bpf/%.o
	@mkdir -p $(@D)
	@od -An -v -tu1 $< | sed -E 's/[0-9]+/&,/g' >$@

$(BUILD)/obj/agent/host/stamp/stamp_programs.o $(BUILD)/obj/agent/host/net/xdp_program.o: $(BPF_HEADERS)

.PHONY: generated-headers
generated-headers: $(BPF_HEADERS)
