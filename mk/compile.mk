# SPDX-License-Identifier: MIT OR GPL-2.0
# The agent, the command-line tool, the library and the unit tests.

VERSION := 0.2.0
PYTHON ?= /usr/bin/python3
CCACHE ?= $(shell command -v ccache)
# A second build, in a folder of its own, sets SANITIZE to these.
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all \
	-D_GLIBCXX_ASSERTIONS
CXXFLAGS ?= $(if $(SANITIZE),-O1,-O2) -g1
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wno-sign-conversion -Werror

# Expanded when used, so that they see packages which the same run installs.
INCLUDES = -Iinclude -Iagent -I$(BUILD)/generated \
	-isystem /usr/include/eigen3 -isystem /usr/include/libnl3
# GnuTLS is loaded only for NTS, by the name of the library that goes with its headers.
GNUTLS_SONAME = $(eval GNUTLS_SONAME := $(or $(shell objdump -p \
	"$$($(CXX) -print-file-name=libgnutls.so)" | awk '$$1 == "SONAME" { print $$2 }'), \
	$(error cannot find libgnutls.so; run 'make deps')))$(GNUTLS_SONAME)
# Fused multiply-adds would make a replay on another machine differ in the last digits. Nothing reads
# errno after a mathematical function, and without it a square root is one instruction.
ALL_CXXFLAGS = -std=c++20 -ffp-contract=off -fno-math-errno $(WARNINGS) $(INCLUDES) \
	-DMESHCLOCK_VERSION='"$(VERSION)"' -DMESHCLOCK_GNUTLS='"$(GNUTLS_SONAME)"' \
	$(CPPFLAGS) $(CXXFLAGS) $(SANITIZE)
LIBS = -Wl,--as-needed -lfmt -ltomlplusplus -lbpf -lnl-genl-3 -lnl-route-3 -lnl-3 -lnettle \
	-lcap -lseccomp -lz -ldl -pthread

sources = $(sort $(wildcard $(addsuffix /*.cpp,$(1)) $(addsuffix /*/*.cpp,$(1))))
objects = $(patsubst %.cpp,$(BUILD)/obj/%.o,$(filter-out %/main.cpp,$(call sources,$(1))))

# Takes a name and some sources, and gives a few sources that include them all.
batches = $(or $(shell $(PYTHON) scripts/batch_sources.py $(BUILD)/batches/$(1) $(2)), \
	$(error scripts/batch_sources.py failed))
batched_objects = $(patsubst %.cpp,$(BUILD)/obj/%.o, \
	$(call batches,$(1),$(filter-out %/main.cpp,$(call sources,$(2)))))

CLIENT_OBJECTS := $(call objects,agent/client)
TOOL_FOLDERS := $(addprefix agent/,analysis cli import sim)
DAEMON_FOLDERS := $(filter-out agent/client $(TOOL_FOLDERS),$(wildcard agent/*))

# BATCH=1 makes a clean build quicker, and a rebuild slower.
ifdef SANITIZE
COLD_FOLDERS := $(addprefix agent/,analysis cli client config daemon history host import)
HOT_OBJECTS := $(call batched_objects,hot,agent/link)
COLD_OBJECTS := $(call batched_objects,cold,$(COLD_FOLDERS))
AGENT_OBJECTS := $(HOT_OBJECTS) \
	$(call batched_objects,warm,$(filter-out agent/link $(COLD_FOLDERS),$(wildcard agent/*))) \
	$(COLD_OBJECTS)
ifdef FOR_UNIT_TESTS
# Their time goes on the estimator's small functions, which the checks make too big to be inlined.
$(HOT_OBJECTS): CXXFLAGS += -O2 -mllvm -inline-threshold=2000
# Optimising these would take longer than all of the tests.
$(COLD_OBJECTS): CXXFLAGS += -O0
endif
UNIT_OBJECTS := $(call batched_objects,unit,tests/unit)
else
AGENT_OBJECTS := $(if $(BATCH),$(call batched_objects,tools,$(TOOL_FOLDERS)) $(CLIENT_OBJECTS) \
	$(call batched_objects,daemon,$(DAEMON_FOLDERS)),$(call objects,agent/*))
UNIT_OBJECTS := $(call objects,tests/unit)
endif
$(filter $(BUILD)/obj/$(BUILD)/batches/%,$(AGENT_OBJECTS)): | generated-headers
$(BUILD)/obj/$(BUILD)/batches/%.o: INCLUDES += -I.
# GCC takes a source that is included for a header.
$(BUILD)/obj/$(BUILD)/batches/%.o: WARNINGS += $(if $(SANITIZE),,-Wno-subobject-linkage)

# This file has the flags and the version.
$(BUILD)/obj/%.o: %.cpp mk/compile.mk
	@mkdir -p $(@D)
	@echo "  CXX  $<"
	@$(CCACHE) $(CXX) $(ALL_CXXFLAGS) -MMD -MP -c $< -o $@

# Catch2's runner takes long to compile, and Debian 12 has it ready.
CATCH_MAIN := $(or $(wildcard /usr/lib/libCatch2WithMain.a),$(BUILD)/obj/tests/unit/main.o)

# Catch2's macros take several times longer to optimise than the tests take to run.
$(UNIT_OBJECTS) $(BUILD)/obj/tests/unit/main.o: CXXFLAGS += -O0
$(UNIT_OBJECTS): WARNINGS += -Wno-missing-field-initializers
$(CLIENT_OBJECTS): ALL_CXXFLAGS += -fPIC

# From an archive, each program takes only the objects that it uses.
$(BUILD)/agent.a: $(AGENT_OBJECTS)
	@rm -f $@
	@$(AR) qcsT $@ $^

COMMANDS := $(patsubst agent/cli/%_command.cpp,%,$(sort $(wildcard agent/cli/*_command.cpp)))

$(BUILD)/generated/commands.cpp: $(wildcard agent/cli/*_command.cpp)
	@mkdir -p $(@D)
	@{ echo '#include "cli/command.hpp"'; echo 'namespace meshclock::cli {'; \
	  printf 'Command %s_command();\n' $(COMMANDS); \
	  echo 'std::vector<Command> all_commands() { return {'; \
	  printf '%s_command(),\n' $(COMMANDS); echo '}; } }'; } > $@

define link
	@echo "  LD   $@"
	@$(CXX) $(CXXFLAGS) $(SANITIZE) $(LDFLAGS) $^ $(LIBS) -o $@
endef

$(BUILD)/meshclockd: $(BUILD)/obj/agent/daemon/main.o $(BUILD)/agent.a
	$(link)

$(BUILD)/meshclock: $(BUILD)/obj/agent/cli/main.o $(BUILD)/obj/$(BUILD)/generated/commands.o \
		$(BUILD)/agent.a
	$(link)

# The linker keeps the first copy of an inline function, and the tests' copies are not optimised.
$(BUILD)/unit-tests: $(AGENT_OBJECTS) $(UNIT_OBJECTS) $(CATCH_MAIN)
	$(link)

.PHONY: all
all: $(BUILD)/meshclockd $(BUILD)/meshclock

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
