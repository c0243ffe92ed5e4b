# SPDX-License-Identifier: MIT OR GPL-2.0
# Today's programs against an earlier release's. tests/fixtures/README.md describes both targets.

.PHONY: record-release test-mixed
record-release:
	$(if $(RELEASE),,$(error name a built checkout of the release: make $@ RELEASE=DIR))
	@MESHCLOCK_BUILD=$(abspath $(RELEASE))/build $(PYTHON) -B tests/system/record_release.py $(RELEASE)

test-mixed: all
	$(if $(OLD_BUILD),,$(error name the build folder of an older release: make $@ OLD_BUILD=DIR))
	@MESHCLOCK_BUILD=$(abspath $(BUILD)) MESHCLOCK_OLD_BUILD=$(abspath $(OLD_BUILD)) \
		$(PYTHON) -B -m pytest -q -rP --show-capture=stdout -p no:cacheprovider \
		tests/system/mixed_mesh.py $(PYTEST_FLAGS)
