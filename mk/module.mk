# SPDX-License-Identifier: MIT OR GPL-2.0
# The kernel module for this machine. It is built, and never loaded.

KDIR ?= /lib/modules/$(shell uname -r)/build
# This and BTF_BASE are used only where the kernel's headers cannot make module BTF themselves.
RESOLVE_BTFIDS_PATH := usr/lib/linux-kbuild-*/tools/bpf/resolve_btfids/resolve_btfids
RESOLVE_BTFIDS ?= $(lastword $(wildcard /$(RESOLVE_BTFIDS_PATH) \
	$(BUILD)/guest/*/root/$(RESOLVE_BTFIDS_PATH)))

.PHONY: module
module:
	@echo "  KMOD $(BUILD)/module/meshclock.ko"
	@BTF_BASE=$(BTF_BASE) RESOLVE_BTFIDS=$(RESOLVE_BTFIDS) \
		scripts/build-module.sh $(KDIR) $(BUILD)/module
