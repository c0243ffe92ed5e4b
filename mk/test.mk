# SPDX-License-Identifier: MIT OR GPL-2.0
# The test suites. Each writes JUnit XML to $(RESULTS).

RESULTS := $(BUILD)/results
# They mostly wait.
SYSTEM_WORKERS ?= 4
SYSTEM_PROGRAMS := all peer-programs promtool $(BUILD)/race-readers

# Catch2 3 is a library, where 2 was a header.
$(BUILD)/unit-tests: LIBS += $(if $(wildcard /usr/include/catch2/catch_session.hpp),-lCatch2)

# A make of its own, whose jobs do not count against this one's.
APART = env MAKEFLAGS=--no-print-directory $(MAKE) JOBS=$(JOBS) BUILD=$(BUILD)

.PHONY: sanitized test test-processes test-unit test-unit-meanwhile test-system

# The unit tests only compute, so they take the time in which the other suites wait.
test:
	@rm -rf $(RESULTS)
	@$(APART) --keep-going test-processes test-unit-meanwhile

test-unit-meanwhile:
	@nice -n 5 $(APART) test-unit

# These measure delays, so they take turns. Both run even if one fails.
test-processes:
	@$(APART) guest $(SYSTEM_PROGRAMS)
	@status=0; for suite in test-system test-guest; do \
		$(APART) --keep-going $$suite || status=1; \
	done; exit $$status

# The unit tests run under ASan and UBSan. $(BUILD)/unit-tests is quicker to rebuild, without them.
sanitized:
	@MAKEFLAGS=--no-print-directory $(MAKE) JOBS=$(JOBS) BUILD=$(BUILD)/sanitized \
		CXX=clang++ SANITIZE='$(SANITIZERS)' FOR_UNIT_TESTS=1 $(BUILD)/sanitized/unit-tests

# Catch2 2 has one reporter at a time, so the console's report is made from the XML.
test-unit: sanitized
	@mkdir -p $(RESULTS)
	@$(BUILD)/sanitized/unit-tests --reporter junit --out $(RESULTS)/unit.xml; status=$$?; \
		$(PYTHON) scripts/count_results.py $(RESULTS)/unit.xml && exit $$status

$(BUILD)/race-readers: $(BUILD)/obj/tests/system/race_readers.o $(BUILD)/agent.a
	$(link)

test-system: $(SYSTEM_PROGRAMS)
	@MESHCLOCK_BUILD=$(abspath $(BUILD)) $(PYTHON) -B -m pytest -q -ra -p no:cacheprovider \
		--numprocesses $(SYSTEM_WORKERS) --dist loadfile \
		--junitxml=$(RESULTS)/system.xml tests/system $(PYTEST_FLAGS)

# What `make test` and `make lint` both need. Once it is there, they can run side by side.
.PHONY: prepare
prepare: generated-headers $(GUEST_KERNELS:%=$(GUEST)/%/release)
