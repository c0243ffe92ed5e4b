# SPDX-License-Identifier: MIT OR GPL-2.0
# For compat.h: defines HAVE_$(1) if the header $(2) has the word $(3).
meshclock-has = $(shell grep -qw $(3) $(srctree)/include/linux/$(2) && echo -DHAVE_$(1))
ccflags-y += $(call meshclock-has,VM_FLAGS_MOD,mm.h,vm_flags_mod)
ccflags-y += $(call meshclock-has,SNAPSHOT_ID,timekeeping.h,ktime_get_snapshot_id)
ccflags-y += $(call meshclock-has,SYS_SYSTIME,timekeeping.h,sys_systime)
