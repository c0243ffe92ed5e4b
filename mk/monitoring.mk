# SPDX-License-Identifier: MIT OR GPL-2.0
# promtool, which checks the metrics and the alert rules. Installing its package would start a server.

.PHONY: promtool
promtool: $(BUILD)/promtool

$(BUILD)/promtool: scripts/packages.sh
	@echo "  GET  promtool"
	@bash -ec 'source $<; unpack $@.package prometheus'
	@cp $@.package/usr/bin/promtool $@
	@rm -r $@.package
