# SPDX-License-Identifier: MIT OR GPL-2.0
# The Debian or Ubuntu packages that the build, the tests and the linters need.

.PHONY: deps
deps:
	@scripts/install-deps.sh

# Make brings an included file up to date before it starts on anything else, so these goals
# compile nothing until the packages are there.
ifneq ($(filter bench-languages demo lint prepare test test-languages,$(MAKECMDGOALS)),)
include $(BUILD)/deps-installed.mk
endif

$(BUILD)/deps-installed.mk: scripts/install-deps.sh
	@scripts/install-deps.sh
	@mkdir -p $(@D)
	@touch $@
