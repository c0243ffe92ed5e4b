// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Lets the programs that stamp and answer packets read the TSC, or on arm64
 * CNTVCT, for which BPF has no helper. A program that calls these holds a
 * reference to the module.
 */
#include <linux/bpf.h>
#include <linux/btf.h>
#include <linux/btf_ids.h>
#include <linux/module.h>

#include "compat.h"
#include "counter.h"
#include "internal.h"

__bpf_kfunc u64 bpf_meshclock_read_tsc(void)
{
	return meshclock_cpu_cycles();
}

/* The same, but 0 if the page has no time for that reading. It never waits. */
__bpf_kfunc u64 bpf_meshclock_read_tsc_if_valid(void)
{
	u64 counter = meshclock_cpu_cycles();

	return meshclock_has_time_at(counter) ? counter : 0;
}

BTF_KFUNCS_START(meshclock_kfunc_ids)
BTF_ID_FLAGS(func, bpf_meshclock_read_tsc)
BTF_ID_FLAGS(func, bpf_meshclock_read_tsc_if_valid)
BTF_KFUNCS_END(meshclock_kfunc_ids)

static const struct btf_kfunc_id_set meshclock_kfunc_set = {
	.owner	= THIS_MODULE,
	.set	= &meshclock_kfunc_ids,
};

int __init meshclock_kfunc_init(void)
{
	return register_btf_kfunc_id_set(BPF_PROG_TYPE_TRACING, &meshclock_kfunc_set) ?:
	       register_btf_kfunc_id_set(BPF_PROG_TYPE_XDP, &meshclock_kfunc_set);
}
