# SPDX-License-Identifier: MIT OR GPL-2.0
# libFuzzer on each parser, under ASan and UBSan. FUZZERS names some; what it finds stays in
# $(FUZZ_BUILD)/found, and its corpus is kept for the next run.

FUZZERS ?= $(patsubst tests/fuzz/%_fuzz.cpp,%,$(wildcard tests/fuzz/*_fuzz.cpp))
FUZZ_SECONDS ?= 600
FUZZ_BUILD := $(BUILD)/fuzz
FUZZ_MAKE = $(MAKE) BUILD=$(FUZZ_BUILD) CXX=clang++ SANITIZE='$(SANITIZERS) -fsanitize=fuzzer-no-link'

$(BUILD)/%-fuzzer: private LIBS += -fsanitize=fuzzer
$(BUILD)/%-fuzzer: $(BUILD)/obj/tests/fuzz/%_fuzz.o $(BUILD)/agent.a
	$(link)

.PRECIOUS: $(BUILD)/obj/%.o
.PHONY: fuzz fuzzers $(FUZZERS:%=fuzz-%)
fuzz: $(FUZZERS:%=fuzz-%)

fuzzers:
	@MAKEFLAGS=--no-print-directory $(FUZZ_MAKE) $(FUZZERS:%=$(FUZZ_BUILD)/%-fuzzer)

$(FUZZERS:%=fuzz-%): fuzz-%: fuzzers
	@mkdir -p $(FUZZ_BUILD)/corpus/$* $(FUZZ_BUILD)/found
	@$(FUZZ_BUILD)/$*-fuzzer -max_total_time=$(FUZZ_SECONDS) -timeout=60 \
		-artifact_prefix=$(FUZZ_BUILD)/found/$*- $(FUZZ_BUILD)/corpus/$* tests/fuzz/seeds/$* \
		2>$(FUZZ_BUILD)/$*.log || { tail -n 60 $(FUZZ_BUILD)/$*.log; exit 1; }
	@echo "  FUZZ $*: $$(tail -n 1 $(FUZZ_BUILD)/$*.log)"
