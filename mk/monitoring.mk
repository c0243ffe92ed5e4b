# SPDX-License-Identifier: MIT OR GPL-2.0
# Prometheus and promtool, which check the metrics, the alert rules and the dashboard. Installing
# their package would start a server.

.PHONY: promtool
promtool: $(BUILD)/promtool $(BUILD)/prometheus

$(BUILD)/promtool $(BUILD)/prometheus &: scripts/packages.sh
	@echo "  GET  prometheus"
	@bash -ec 'source $<; unpack $(@D)/prometheus.package prometheus'
	@cp $(addprefix $(@D)/prometheus.package/usr/bin/,promtool prometheus) $(@D)
	@rm -r $(@D)/prometheus.package
