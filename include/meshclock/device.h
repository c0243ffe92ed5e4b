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

/* The start of the hypervisor's VMClock page, as in Linux's vmclock-abi.h. It is little-endian. */
struct meshclock_vmclock {
	__u32 magic;
	__u32 size;
	__u16 version;
	__u8 counter_id;
	__u8 time_type;
	__u32 seq_count;
	__u64 disruption_marker; /* changes when the counter is disrupted, as by a migration */
};

#define MESHCLOCK_VMCLOCK_DEVICE "/dev/vmclock0"
#define MESHCLOCK_VMCLOCK_MAGIC 0x4b4c4356U

static inline int meshclock_vmclock_valid(const struct meshclock_vmclock *page)
{
	return page->magic == MESHCLOCK_VMCLOCK_MAGIC && page->version == 1;
}

#define MESHCLOCK_IOC_MAGIC 0xBD

/*
 * Makes this open file the one writer until it is closed. The argument is MESHCLOCK_PAGE_VERSION.
 * EPERM without CAP_SYS_TIME, EBUSY while there is another writer, EPROTO for another version.
 */
#define MESHCLOCK_IOC_CLAIM _IOW(MESHCLOCK_IOC_MAGIC, 0x40, __u32)

/*
 * Applies an update, of UTC or of fleet time.
 * EPERM unless this file is the writer, EINVAL for any value out of range.
 * A suspend, a migration, or a TSC found unstable, withdraws the time. This then gives ESTALE until
 * the next claim, by which the writer says that it has forgotten its measurements.
 * UTC on CNTVCT goes to a block of its own (see page.h). The PTP clock follows that block if the
 * writer has sent such an update since its claim.
 */
#define MESHCLOCK_IOC_UPDATE _IOW(MESHCLOCK_IOC_MAGIC, 0x41, struct meshclock_update)

#endif /* MESHCLOCK_DEVICE_H */
