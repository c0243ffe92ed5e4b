# SPDX-License-Identifier: MIT OR GPL-2.0
# The QEMU guest: Debian's kernels with the module, the tests that need them, and the demo.

GUEST_KERNELS := 6.1 6.12
NEWEST_KERNEL := $(lastword $(GUEST_KERNELS))
# Too slow to fetch for `make test`.
LATER_KERNELS := 7.2 7.3
ALL_KERNELS := $(GUEST_KERNELS) $(LATER_KERNELS)
GUEST_ARCH := amd64
GUEST := $(BUILD)/guest
MODULE_SOURCES := Kbuild $(wildcard kmod/*) $(addprefix include/meshclock/,device.h formula.h page.h)
# Debian's headers ask for gcc-12 by name, which other releases may not have.
GUEST_KBUILD = $(if $(filter $*,$(LATER_KERNELS))$(shell command -v $(CROSS_COMPILE)gcc-12),, \
	CC=$(CROSS_COMPILE)gcc)
WITH_COMPILER = scripts/guest/with-compiler.sh $(GUEST)/$*

$(ALL_KERNELS:%=$(GUEST)/%/release): $(GUEST)/%/release: scripts/unpack-kernel.sh \
		scripts/packages.sh
	@echo "  GET  Linux $*"
	@scripts/unpack-kernel.sh $* $(@D) $(GUEST_ARCH)

$(GUEST)/busybox: scripts/packages.sh
	@echo "  GET  busybox"
	@bash -ec '. $<; unpack $@.root busybox-static' unpack
	@find $@.root -type f -path '*/bin/busybox' -exec cp {} $@ \;
	@rm -r $@.root

$(ALL_KERNELS:%=$(GUEST)/%/module/meshclock.ko): $(GUEST)/%/module/meshclock.ko: \
		$(GUEST)/%/release $(GUEST)/$(NEWEST_KERNEL)/release $(MODULE_SOURCES) \
		scripts/build-module.sh
	@echo "  KMOD $@"
	@BTF_BASE=$(GUEST)/$*/vmlinux \
		RESOLVE_BTFIDS=$$(echo $(GUEST)/$(NEWEST_KERNEL)/root/$(RESOLVE_BTFIDS_PATH)) \
		$(WITH_COMPILER) scripts/build-module.sh $(GUEST)/$*/headers $(@D) $(GUEST_KBUILD) \
		KCFLAGS=-Werror

$(ALL_KERNELS:%=$(GUEST)/%/test-modules/testnic.ko): $(GUEST)/%/test-modules/testnic.ko: \
		$(GUEST)/%/release $(wildcard tests/guest/modules/*) $(MODULE_SOURCES)
	@echo "  KMOD $(@D)"
	@mkdir -p $(@D) && cp -rsf $(abspath tests/guest/modules/* include kmod) $(@D)
	@MAKEFLAGS= $(WITH_COMPILER) make -s -C $(<D)/headers M=$(abspath $(@D)) $(GUEST_KBUILD) \
		KCFLAGS=-Werror CONFIG_DEBUG_INFO_BTF_MODULES= modules
	@touch $@

$(ALL_KERNELS:%=$(GUEST)/%/initramfs): $(GUEST)/%/initramfs: scripts/guest/init \
		scripts/guest/unload-meshclock.sh $(GUEST)/busybox $(GUEST)/%/module/meshclock.ko \
		$(GUEST)/%/test-modules/testnic.ko
	@rm -rf $@.root && mkdir -p $@.root/tools
	@cp -r $< $(@D)/modules $(@D)/module/meshclock.ko $(@D)/test-modules/*.ko $@.root
	@$(CROSS_COMPILE)objcopy --remove-section .BTF $@.root/meshclock.ko \
		$@.root/meshclock-without-btf.ko
	@cp $(GUEST)/busybox $@.root/tools
	@cp scripts/guest/unload-meshclock.sh $@.root/tools/unload-meshclock
	@chmod -R a+rX $@.root
	@cd $@.root && find . | cpio --quiet -o -H newc -R 0:0 >../initramfs
	@rm -r $@.root

GUEST_OBJ := $(BUILD)/obj/tests/guest
GUEST_TEST_OBJECTS := $(patsubst %.cpp,$(BUILD)/obj/%.o,$(wildcard tests/guest/*_test.cpp))
$(GUEST_TEST_OBJECTS): CXXFLAGS += -O0
$(GUEST_OBJ)/true_clock_preload.o: ALL_CXXFLAGS += -fPIC

$(GUEST)/kernel-tests: private LIBS += \
	$(if $(wildcard /usr/include/catch2/catch_session.hpp),-lCatch2)
$(GUEST)/kernel-tests: $(GUEST_TEST_OBJECTS) $(BUILD)/agent.a $(CATCH_MAIN) | $(GUEST)/busybox
	$(link)

$(GUEST)/clock-probe: private LIBS += -Wl,-rpath,'$$ORIGIN/..'
$(GUEST)/clock-probe: $(GUEST_OBJ)/clock_probe.o $(BUILD)/libmeshclock.so | $(GUEST)/busybox
	$(link)

$(GUEST)/commit-wait: examples/commit_wait.c $(BUILD)/libmeshclock.so $(wildcard include/meshclock/*) | \
		$(GUEST)/busybox
	@echo "  CC   $<"
	@$(CC) -O2 $(WARNINGS) -Iinclude $< -L$(BUILD) -lmeshclock -Wl,-rpath,'$$ORIGIN/..' -o $@

# A program as a user of the first release built it.
$(GUEST)/released-reader: tests/system/released_reader.c $(BUILD)/libmeshclock.so | $(GUEST)/busybox
	@echo "  CC   $<"
	@$(CC) -O2 -Itests/fixtures/releases/0.1.0/include $< -L$(BUILD) -lmeshclock \
		-Wl,-rpath,'$$ORIGIN/..' -o $@

$(GUEST)/upset-clock: $(GUEST_OBJ)/upset_clock.o | $(GUEST)/busybox
	$(link)

$(GUEST)/true-clock.so: private LIBS += -shared
$(GUEST)/true-clock.so: $(GUEST_OBJ)/true_clock_preload.o | $(GUEST)/busybox
	$(link)

$(GUEST)/wire.py: tests/guest/wire.py | $(GUEST)/busybox
	@cp $< $@

GUEST_PROGRAMS := all peer-programs $(BUILD)/bpf/load.o $(GUEST)/wire.py \
	$(addprefix $(GUEST)/,clock-probe commit-wait released-reader upset-clock true-clock.so)
GUEST_TESTS := $(ALL_KERNELS:%=test-guest-%)

.PHONY: guest-kernels guest test-guest test-later-kernels $(GUEST_TESTS) demo lint-module
guest-kernels: $(GUEST_KERNELS:%=$(GUEST)/%/initramfs)
guest: guest-kernels $(GUEST_PROGRAMS) $(GUEST)/kernel-tests

# Set TESTS to run only those whose names match, as with pytest's -k.
test-guest: $(GUEST_KERNELS:%=test-guest-%)
test-later-kernels: $(LATER_KERNELS:%=test-guest-%)
$(GUEST_TESTS): test-guest-%: $(GUEST)/%/initramfs $(GUEST_PROGRAMS) $(GUEST)/kernel-tests
	@echo "  TEST in a guest, on Linux $*"
	@$(PYTHON) -B -m pytest tests/guest -q --build=$(BUILD) --kernel=$* -k '$(TESTS)' \
		--junitxml=$(RESULTS)/guest-$*.xml >$(GUEST)/$*/tests.log; \
		status=$$?; sed 's/^/[$*] /' $(GUEST)/$*/tests.log; exit $$status

# mk/deps.mk installs the packages before anything is built for this goal.
DEMO_KERNEL ?= $(NEWEST_KERNEL)
demo: $(GUEST)/$(DEMO_KERNEL)/initramfs $(GUEST_PROGRAMS)
	@$(PYTHON) -Bu scripts/demo.py $(BUILD) $(DEMO_KERNEL)

# No package that is unpacked here has checkpatch.pl. CHECKPATCH names one in a kernel's sources.
lint-module: $(GUEST)/$(NEWEST_KERNEL)/release
	@echo "  SPARSE kmod"
	@scripts/build-module.sh $(<D)/headers $(<D)/lint $(GUEST_KBUILD) KCFLAGS=-Werror W=1 C=2 \
		CF=-Wsparse-error
ifdef CHECKPATCH
	@echo "  CHECKPATCH kmod"
	@$(CHECKPATCH) --no-tree --strict --quiet --file $(wildcard kmod/*.[ch])
	@# These compile in user space too, which lacks the macros and the u128 that it would ask for.
	@$(CHECKPATCH) --no-tree --strict --quiet --ignore BIT_MACRO,ARRAY_SIZE,NEW_TYPEDEFS --file \
		$(addprefix include/meshclock/,device.h formula.h page.h)
endif
