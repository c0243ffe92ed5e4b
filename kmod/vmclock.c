// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * The hypervisor's VMClock page, which tells of a live migration. ptp_vmclock
 * exports nothing, and kernels before 6.13 lack it, so the page is mapped here
 * too. The device is left for that driver to bind.
 */
#include <linux/acpi.h>
#include <linux/io.h>
#include <linux/of.h>
#include <linux/platform_device.h>

#include <meshclock/device.h>

#include "internal.h"

static struct meshclock_vmclock *vmclock;

/* By the three rules that would bind ptp_vmclock to it. */
static int is_vmclock(struct device *dev, const void *unused)
{
	static const struct acpi_device_id ids[] = { { "AMZNC10C" }, { "VMCLOCK" }, { } };

	return acpi_match_device(ids, dev) ||
	       of_device_is_compatible(dev->of_node, "amazon,vmclock") ||
	       !strcmp(to_platform_device(dev)->name, "vmclock");
}

/* Returns whether this machine has one. */
bool __init meshclock_vmclock_init(void)
{
	struct device *dev = bus_find_device(&platform_bus_type, NULL, NULL, is_vmclock);
	struct resource *memory;

	if (!dev)
		return false;

	memory = platform_get_resource(to_platform_device(dev), IORESOURCE_MEM, 0);
	if (memory && resource_size(memory) >= sizeof(*vmclock))
		vmclock = memremap(memory->start, sizeof(*vmclock), MEMREMAP_WB | MEMREMAP_DEC);
	put_device(dev);

	if (vmclock && !meshclock_vmclock_valid(vmclock))
		meshclock_vmclock_exit();
	return vmclock;
}

void meshclock_vmclock_exit(void)
{
	if (vmclock)
		memunmap(vmclock);
	vmclock = NULL;
}

/* Always 0 without the device. */
u64 meshclock_disruption_marker(void)
{
	return vmclock ? READ_ONCE(vmclock->disruption_marker) : 0;
}
