# SPDX-License-Identifier: MIT OR GPL-2.0
# The converter behind `meshclock import`.

$(BUILD)/agent.a: $(call objects,agent/import)
