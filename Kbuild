# SPDX-License-Identifier: MIT OR GPL-2.0
obj-m := meshclock.o
meshclock-y := kmod/main.o kmod/clock.o kmod/control.o kmod/ptp.o kmod/sysfs.o kmod/vmclock.o \
	kmod/watch.o
meshclock-$(CONFIG_X86_64) += kmod/kfunc.o
meshclock-$(CONFIG_ARM64) += kmod/kfunc.o
ccflags-y := -I$(src)/include
include $(src)/kmod/features.mk
