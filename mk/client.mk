# SPDX-License-Identifier: MIT OR GPL-2.0
# libmeshclock. The C driver links it, so a use of the C++ runtime fails the build.

SONAME := libmeshclock.so.1

$(CLIENT_OBJECTS): ALL_CXXFLAGS += -fno-exceptions

$(BUILD)/$(SONAME): $(CLIENT_OBJECTS) agent/client/exports.map
	@echo "  LD   $@"
	@$(CC) -shared $(LDFLAGS) -Wl,-soname,$(SONAME),--no-undefined \
		-Wl,--version-script,agent/client/exports.map $(CLIENT_OBJECTS) -o $@

$(BUILD)/libmeshclock.so: $(BUILD)/$(SONAME)
	@ln -sf $(SONAME) $@

# For use in place, with PKG_CONFIG_PATH=$(BUILD).
$(BUILD)/meshclock.pc: agent/client/meshclock.pc.in mk/compile.mk $(BUILD)/libmeshclock.so
	@sed -e '/^#/d; s|@VERSION@|$(VERSION)|' \
		-e 's|@INCLUDEDIR@|$(abspath include)|; s|@LIBDIR@|$(abspath $(BUILD))|' $< >$@

all: $(BUILD)/libmeshclock.so $(BUILD)/meshclock.pc
