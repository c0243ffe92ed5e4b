# SPDX-License-Identifier: MIT OR GPL-2.0
# Cross-builds everything for arm64, and runs the guest's tests on an emulated arm64 machine.

ARM64 := $(abspath $(BUILD))/arm64
ARM64_TOOL := aarch64-linux-gnu-
ARM64_FLAGS := --sysroot=$(ARM64)/root
# The libraries to build against, and the programs that the guest takes from /usr.
ARM64_PACKAGES = dash iproute2 util-linux libstdc++6 libc6-dev catch2 tzdata \
	$$(sed -n '/^Build-Depends:/,/^[A-Z]/s/^ \([^ ,]*-dev\),$$/\1/p' debian/control)

$(ARM64)/root/ready: scripts/packages.sh debian/control
	@scripts/install-deps.sh
	@scripts/install-deps.sh g++-aarch64-linux-gnu qemu-system-arm
	@echo "  GET  Debian for arm64"
	@rm -rf $(@D)
	@bash -ec '. $<; . /etc/os-release; [[ $$ID == debian ]] || die "it needs a Debian host"; \
		use_debian $(ARM64)/apt arm64,amd64 $$VERSION_CODENAME{,-security}; \
		unpack_system $(@D) "$$@"' test-arm64 $(ARM64_PACKAGES)
	@touch $@

.PHONY: test-arm64
test-arm64: $(ARM64)/root/ready
	@APT_CONFIG=$(ARM64)/apt/apt.conf CROSS_COMPILE=$(ARM64_TOOL) $(APART) BUILD=$(BUILD)/arm64 \
		BATCH=1 GUEST_ARCH=arm64 CC='$(ARM64_TOOL)gcc $(ARM64_FLAGS)' AR=$(ARM64_TOOL)ar \
		CXX='$(ARM64_TOOL)g++ $(ARM64_FLAGS)' CPPFLAGS=-Wno-psabi \
		CATCH_MAIN=$(BUILD)/arm64/obj/tests/unit/main.o test-guest-$(lastword $(GUEST_KERNELS))
