# SPDX-License-Identifier: MIT OR GPL-2.0
# Random fault schedules in the simulator. The unit tests run the first few.

FAULT_RUNS ?= 1000
FAULT_SEED ?= 1

.PHONY: test-faults
test-faults: $(BUILD)/meshclock
	@$< simulate random --runs $(FAULT_RUNS) --seed $(FAULT_SEED)
	@$< simulate random-fleet --runs $(FAULT_RUNS) --seed $(FAULT_SEED)
