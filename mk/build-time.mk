# SPDX-License-Identifier: MIT OR GPL-2.0
# A time that has certainly passed wherever the agent runs: that of its sources, in Unix seconds.

$(BUILD)/generated/build_time.inc:
	@mkdir -p $(@D)
	@echo $${SOURCE_DATE_EPOCH:-$$(git log -1 --format=%ct 2>/dev/null || date +%s)} >$@

$(BUILD)/obj/agent/daemon/startup.o generated-headers: $(BUILD)/generated/build_time.inc
