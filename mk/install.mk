# SPDX-License-Identifier: MIT OR GPL-2.0
# Installing from source. docs/install.md lists the variables that choose the folders.

export PREFIX DESTDIR LIBDIR SYSCONFDIR SYSTEMDDIR UDEVDIR

.PHONY: install install-library uninstall test-clone
install: all
	@scripts/install.sh install $(BUILD) $(VERSION)

install-library: $(BUILD)/$(SONAME)
	@scripts/install.sh install $(BUILD) $(VERSION) library

uninstall:
	@scripts/install.sh uninstall $(BUILD) $(VERSION)

# Builds a clone of the last commit, installs it under a prefix, deletes it, and uses what is left.
test-clone:
	@MESHCLOCK_CLONE=1 MESHCLOCK_BUILD=$(abspath $(BUILD)) $(PYTHON) -B -m pytest -q \
		-p no:cacheprovider tests/system/test_install.py
