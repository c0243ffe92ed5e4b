// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * For tests only: a hypervisor's VMClock page, as a platform device, and the
 * /dev/vmclock0 through which Linux's ptp_vmclock lets anyone map it.
 */
#include <linux/io.h>
#include <linux/miscdevice.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/platform_device.h>

#include <meshclock/device.h>

static struct meshclock_vmclock *page;
static struct platform_device *device;

static int migrate(const char *value, const struct kernel_param *param)
{
	if (!page)
		return -ENODEV;
	WRITE_ONCE(page->disruption_marker, page->disruption_marker + 1);
	return 0;
}

static const struct kernel_param_ops migrate_ops = { .set = migrate };
module_param_cb(migrate, &migrate_ops, NULL, 0200);
MODULE_PARM_DESC(migrate, "Any write changes the disruption marker");

static int vmclock_mmap(struct file *file, struct vm_area_struct *vma)
{
	if ((vma->vm_flags & (VM_READ | VM_WRITE)) != VM_READ)
		return -EROFS;
	if (vma_pages(vma) != 1 || vma->vm_pgoff)
		return -EINVAL;
	return remap_pfn_range(vma, vma->vm_start, PHYS_PFN(virt_to_phys(page)), PAGE_SIZE,
			       vma->vm_page_prot);
}

static const struct file_operations vmclock_fops = {
	.owner	= THIS_MODULE,
	.mmap	= vmclock_mmap,
};

/* The mode is the one that our udev rule gives. */
static struct miscdevice vmclock_file = {
	.minor	= MISC_DYNAMIC_MINOR,
	.name	= "vmclock0",
	.mode	= 0444,
	.fops	= &vmclock_fops,
};

static int __init testvmclock_init(void)
{
	struct resource memory;
	int err;

	page = (void *)get_zeroed_page(GFP_KERNEL);
	if (!page)
		return -ENOMEM;
	page->magic = MESHCLOCK_VMCLOCK_MAGIC;
	page->size = PAGE_SIZE;
	page->version = 1;
	page->disruption_marker = 7;

	memory = (struct resource)DEFINE_RES_MEM(virt_to_phys(page), PAGE_SIZE);
	device = platform_device_register_simple("vmclock", PLATFORM_DEVID_NONE, &memory, 1);
	err = PTR_ERR_OR_ZERO(device) ?: misc_register(&vmclock_file);
	if (err) {
		platform_device_unregister(device);
		free_page((unsigned long)page);
	}
	return err;
}

static void __exit testvmclock_exit(void)
{
	misc_deregister(&vmclock_file);
	platform_device_unregister(device);
	free_page((unsigned long)page);
}

module_init(testvmclock_init);
module_exit(testvmclock_exit);

MODULE_DESCRIPTION("A VMClock device for meshclock's tests");
MODULE_LICENSE("Dual MIT/GPL");
