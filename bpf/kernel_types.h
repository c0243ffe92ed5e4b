/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * The members of the kernel's structures that the programs read. libbpf finds their offsets when
 * it loads them, so building needs neither a kernel nor its headers.
 */
#ifndef MESHCLOCK_BPF_KERNEL_TYPES_H
#define MESHCLOCK_BPF_KERNEL_TYPES_H

#include <linux/types.h>

/* Its presence shows that the kernel has this kfunc. */
enum special_kfunc_type {
	KF_bpf_rdonly_cast
};

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct ns_common {
	unsigned int inum;
};

struct net {
	struct ns_common ns;
};

typedef struct {
	struct net *net;
} possible_net_t;

struct net_device {
	int ifindex;
	possible_net_t nd_net;
};

struct sock_common {
	__u16 skc_num;
};

struct sock {
	struct sock_common __sk_common;
};

struct skb_shared_hwtstamps {
	__s64 hwtstamp;
};

struct skb_shared_info {
	__u8 tx_flags;
	struct skb_shared_hwtstamps hwtstamps;
};

struct napi_gro_cb {
	void *frag0;
	unsigned int frag0_len;
};

struct sk_buff {
	struct sock *sk;
	struct net_device *dev;
	char cb[48];
	unsigned int len;
	unsigned int data_len;
	__be16 protocol;
	__u16 network_header;
	unsigned int end;
	unsigned char *head;
	unsigned char *data;
};

#pragma clang attribute pop

#endif /* MESHCLOCK_BPF_KERNEL_TYPES_H */
