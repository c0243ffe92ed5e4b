# SPDX-License-Identifier: MIT OR GPL-2.0
obj-m := meshclock.o
meshclock-y := kmod/main.o kmod/clock.o kmod/control.o kmod/ptp.o kmod/sysfs.o kmod/watch.o
meshclock-$(CONFIG_X86_TSC) += kmod/kfunc.o
ccflags-y := -I$(src)/include
include $(src)/kmod/features.mk
