# SPDX-License-Identifier: MIT OR GPL-2.0
# The packages in bindings/, each installed outside the checkout. docs/languages.md describes them.

# go-arm64 runs under an emulator.
LANGUAGES ?= go go-arm64 rust python java

.PHONY: language-tools lint-languages test-languages bench-languages
language-tools:
	@scripts/install-deps.sh git golang-go qemu-user cargo rustfmt \
		python3-pip python3-setuptools python3-venv python3-wheel \
		default-jdk-headless maven libexec-maven-plugin-java libsurefire-java \
		$(patsubst %,libmaven-%-plugin-java,compiler install jar resources)

# `make lint` has the C, the Python and the shell.
lint-languages: language-tools
	@echo "  GOFMT, GO VET, RUSTFMT"
	@differences=$$(gofmt -d bindings/go tests/languages) && test -z "$$differences" || \
		{ echo "$$differences"; exit 1; }
	@cd bindings/go && GOARCH=amd64 go vet ./... && GOARCH=arm64 go vet ./...
	@rustfmt --check --edition 2021 $(call files_named,$(addprefix bindings/rust/,build.rs examples \
		src) tests/languages,*.rs)

test-languages: all lint-languages
	@MESHCLOCK_BUILD=$(abspath $(BUILD)) MESHCLOCK_LANGUAGES='$(LANGUAGES)' $(PYTHON) -B -m pytest \
		-q -ra -p no:cacheprovider --junitxml=$(RESULTS)/languages.xml \
		$(addprefix tests/system/,test_languages.py test_python_package.py language_packages.py) \
		$(PYTEST_FLAGS)

bench-languages: all language-tools
	@$(BENCH_SCRIPT) tests/bench/language_costs.py
