// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * /dev/meshclock: one writer feeds the clock, and anyone may map its page.
 * A mapping holds the file and the file holds the module, so neither outlives it.
 */
#include <linux/atomic.h>
#include <linux/capability.h>
#include <linux/fs.h>
#include <linux/miscdevice.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/uaccess.h>

#include <meshclock/device.h>

#include "compat.h"
#include "internal.h"

static struct file *writer;

/* The capability is checked here alone, so that the agent can then give it up. */
static long claim(struct file *file, const u32 __user *argument)
{
	struct file *holder;
	u32 version;

	if (!capable(CAP_SYS_TIME))
		return -EPERM;
	if (get_user(version, argument))
		return -EFAULT;
	if (version != MESHCLOCK_PAGE_VERSION)
		return -EPROTO;

	holder = cmpxchg(&writer, NULL, file);
	if (holder && holder != file)
		return -EBUSY;

	meshclock_start_afresh();
	return 0;
}

static long feed(struct file *file, const struct meshclock_update __user *argument)
{
	struct meshclock_update update;
	int err;

	if (READ_ONCE(writer) != file)
		return -EPERM;
	if (copy_from_user(&update, argument, sizeof(update)))
		return -EFAULT;

	err = meshclock_apply(&update);
	if (!err)
		meshclock_watch_counter();
	return err;
}

static long meshclock_ioctl(struct file *file, unsigned int command, unsigned long argument)
{
	switch (command) {
	case MESHCLOCK_IOC_CLAIM:
		return claim(file, (void __user *)argument);
	case MESHCLOCK_IOC_UPDATE:
		return feed(file, (void __user *)argument);
	default:
		return -ENOTTY;
	}
}

static int meshclock_mmap(struct file *file, struct vm_area_struct *vma)
{
	if (vma->vm_pgoff || vma_pages(vma) != 1)
		return -EINVAL;
	if (vma->vm_flags & (VM_WRITE | VM_EXEC))
		return -EPERM;

	/* Nor may mprotect() add them later. */
	vm_flags_mod(vma, VM_DONTEXPAND, VM_MAYWRITE | VM_MAYEXEC);
	/* Unlike an inserted page, a PFN mapping survives MADV_DONTNEED. */
	return remap_pfn_range(vma, vma->vm_start, page_to_pfn(virt_to_page(meshclock_page)),
			       PAGE_SIZE, vma->vm_page_prot);
}

/* The formula outlives its writer: its bound keeps growing, and it turns to holdover. */
static int meshclock_release(struct inode *inode, struct file *file)
{
	cmpxchg(&writer, file, NULL);
	return 0;
}

static const struct file_operations meshclock_fops = {
	.owner		= THIS_MODULE,
	.open		= nonseekable_open,
	.release	= meshclock_release,
	.mmap		= meshclock_mmap,
	.unlocked_ioctl	= meshclock_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
};

static struct miscdevice meshclock_device = {
	.minor	= MISC_DYNAMIC_MINOR,
	.name	= "meshclock",
	.mode	= 0444,
	.fops	= &meshclock_fops,
	.groups	= meshclock_groups,
};

int __init meshclock_control_init(void)
{
	return misc_register(&meshclock_device);
}

void meshclock_control_exit(void)
{
	misc_deregister(&meshclock_device);
}
