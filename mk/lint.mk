# SPDX-License-Identifier: MIT OR GPL-2.0
# Formatting and static checks. Every warning is an error.

files_named = $(sort $(shell find $(wildcard $(1)) -type f -name '$(2)' \
	-not -path 'tests/fixtures/*'))

LINT_CPP := $(call files_named,agent tests,*.cpp)
LINT_HEADERS := $(call files_named,agent include tests,*.h) \
	$(call files_named,agent include tests,*.hpp)
LINT_PYTHON := $(call files_named,bindings/python/example.py bindings/python/meshclock scripts \
	tests,*.py)
LINT_SHELL := $(call files_named,bindings scripts tests,*.sh) .ci/run \
	$(wildcard scripts/guest/init dist/*.sh dist/*.bash $(addprefix debian/*.,postinst postrm prerm))

.PHONY: lint lint-format lint-tidy lint-shell lint-python
lint: lint-format lint-shell lint-python lint-module lint-tidy

lint-format:
	@echo "  FORMAT"
	@clang-format --dry-run -Werror $(LINT_CPP) $(LINT_HEADERS) \
		$(call files_named,bindings examples tests,*.c)

# In batches, for speed. $(BUILD)/tidy/FILE.ok checks one file.
lint-tidy: generated-headers
	@MAKEFLAGS=--no-print-directory $(MAKE) --keep-going JOBS=$(JOBS) BUILD=$(BUILD) \
		$(patsubst %,$(BUILD)/tidy/%.ok,$(call batches,tidy-agent,$(filter agent/%,$(LINT_CPP))) \
		$(call batches,tidy-tests,$(filter tests/%,$(LINT_CPP))))

$(BUILD)/tidy/%.ok: % $(LINT_CPP) $(LINT_HEADERS) .clang-tidy | generated-headers
	@mkdir -p $(@D)
	@echo "  TIDY $<"
	@clang-tidy --quiet --config-file=.clang-tidy $< -- $(ALL_CXXFLAGS) -I. -Itests \
		-fno-caret-diagnostics $(if $(findstring tests/,$<),-Wno-missing-field-initializers)
	@touch $@

lint-shell:
	@echo "  SHELLCHECK"
	@shellcheck -x $(LINT_SHELL)

lint-python:
	@echo "  FLAKE8, MYPY"
	@$(PYTHON) -m flake8 $(LINT_PYTHON)
	@$(PYTHON) -m mypy --cache-dir $(BUILD)/mypy $(filter-out tests/%,$(LINT_PYTHON))
