/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * The module's control device. Anyone may open it and map its page read-only.
 */
#ifndef MESHCLOCK_DEVICE_H
#define MESHCLOCK_DEVICE_H

#include <linux/ioctl.h>
#include <meshclock/page.h>

#define MESHCLOCK_DEVICE "/dev/meshclock"

/* The PTP clock's name in /sys/class/ptp/ptpN/clock_name. */
#define MESHCLOCK_PTP_NAME "meshclock"

#define MESHCLOCK_IOC_MAGIC 0xBD

/*
 * Makes this open file the one writer until it is closed. The argument is MESHCLOCK_PAGE_VERSION.
 * EPERM without CAP_SYS_TIME, EBUSY while there is another writer, EPROTO for another version.
 */
#define MESHCLOCK_IOC_CLAIM _IOW(MESHCLOCK_IOC_MAGIC, 0x40, __u32)

/*
 * Applies an update, of UTC or of fleet time.
 * EPERM unless this file is the writer, EINVAL for any value out of range.
 * A suspend, or a TSC found unstable, withdraws the time. This then gives ESTALE until the next
 * claim, by which the writer says that it has forgotten its measurements.
 */
#define MESHCLOCK_IOC_UPDATE _IOW(MESHCLOCK_IOC_MAGIC, 0x41, struct meshclock_update)

#endif /* MESHCLOCK_DEVICE_H */
