# SPDX-License-Identifier: MIT OR GPL-2.0
# The test suites. Each writes JUnit XML to $(RESULTS).

RESULTS := $(BUILD)/results
# They mostly wait.
SYSTEM_WORKERS ?= 4

# Catch2 3 is a library, where 2 was a header.
$(BUILD)/unit-tests: LIBS += $(if $(wildcard /usr/include/catch2/catch_session.hpp),-lCatch2)

.PHONY: sanitized test test-unit test-system

# The guests measure delays, so they get the machine to themselves. All run even if some fail.
test: all sanitized $(BUILD)/race-readers peer-programs guest
	@rm -rf $(RESULTS)
	@status=0; for suites in 'test-unit test-system' test-guest; do \
		MAKEFLAGS=--no-print-directory $(MAKE) --keep-going $$suites || status=1; \
	done; exit $$status

# The unit tests run under ASan and UBSan. $(BUILD)/unit-tests is quicker to rebuild, without them.
sanitized:
	@MAKEFLAGS=--no-print-directory $(MAKE) JOBS=$(JOBS) BUILD=$(BUILD)/sanitized CXX=clang++ \
		SANITIZE='$(SANITIZERS)' $(BUILD)/sanitized/unit-tests

# Catch2 2 has one reporter at a time, so the console's report is made from the XML.
test-unit: sanitized
	@mkdir -p $(RESULTS)
	@$(BUILD)/sanitized/unit-tests --reporter junit --out $(RESULTS)/unit.xml; status=$$?; \
		$(PYTHON) scripts/count_results.py $(RESULTS)/unit.xml && exit $$status

$(BUILD)/race-readers: $(BUILD)/obj/tests/system/race_readers.o $(BUILD)/agent.a
	$(link)

test-system: all peer-programs $(BUILD)/race-readers
	@MESHCLOCK_BUILD=$(abspath $(BUILD)) $(PYTHON) -B -m pytest -q -ra -p no:cacheprovider \
		--numprocesses $(SYSTEM_WORKERS) --dist loadfile \
		--junitxml=$(RESULTS)/system.xml tests/system $(PYTEST_FLAGS)
