# SPDX-License-Identifier: MIT OR GPL-2.0
# The Debian packages, and their test in a guest with a clean Debian root.

DEB := $(BUILD)/deb
DEBIAN_ROOT := $(BUILD)/debian-root
DEB_SOURCES := Makefile Kbuild LICENSE README.md agent bpf debian dist docs examples include kmod \
	man mk monitoring scripts

.PHONY: deb deb-tools lint-deb test-packages
deb-tools:
	@scripts/install-deps.sh build-essential debhelper \
		$$(sed -n '/^Build-Depends:/,/^[A-Z]/s/^ \([^ ,]*\),$$/\1/p' debian/control)

# dpkg-buildpackage writes in and beside the sources, so it gets a copy. The objects there are kept.
# With PREBUILT=1 it packages the programs of $(BUILD), which lack Debian's hardening flags.
deb: deb-tools $(if $(PREBUILT),all)
	@echo "  DEB  $(DEB)"
	@mkdir -p $(DEB)/source && rm -f $(DEB)/*meshclock*_*
	@cd $(DEB)/source && rm -rf $(DEB_SOURCES)
	@cp -a $(DEB_SOURCES) $(DEB)/source
	@cd $(DEB)/source && env -u PREFIX -u DESTDIR -u LIBDIR -u SYSCONFDIR MAKEFLAGS= JOBS=$(JOBS) \
		PREBUILT=$(if $(PREBUILT),$(abspath $(BUILD))) \
		dpkg-buildpackage --build=binary --no-sign --no-pre-clean >../build.log 2>&1 || \
		{ tail -n 30 ../build.log >&2; exit 1; }
	@ls $(DEB)/*.deb

lint-deb: deb
	@scripts/install-deps.sh lintian
	@echo "  LINTIAN"
	@lintian --allow-root --fail-on error $(DEB)/*.changes

$(DEBIAN_ROOT)/root.img: scripts/debian-root.sh | deb-tools
	@scripts/install-deps.sh mmdebstrap e2fsprogs qemu-system-x86 python3-pytest
	@echo "  ROOT $@"
	@$< $(@D)

test-packages: all lint-deb $(DEBIAN_ROOT)/root.img $(BUILD)/guest/true-clock.so peer-programs
	@echo "  TEST the packages, in a guest"
	@PYTHONPATH=scripts MESHCLOCK_BUILD=$(abspath $(BUILD)) $(PYTHON) -B -m pytest tests/packages \
		-v -x --durations=0 -p no:cacheprovider --junitxml=$(RESULTS)/packages.xml $(PYTEST_FLAGS)
