// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Stamps one agent's NTP packets where the stack meets the driver. These are tracing programs, so
 * they have no means to alter or drop a packet.
 *
 * It is built in three variants, because an object cannot be loaded if a kfunc is missing: WITH_TSC
 * needs the module's, and WITH_CAST a kernel that knows of kfuncs at all.
 */
#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "kernel_types.h"
#include "stamp.h"

#define RING_SIZE (128 * 1024)
/* NTP keeps within IPv6's least MTU, even with NTS. Bulk traffic is longer. */
#define MAX_PACKET_SIZE 1280
#define VLAN_TAG_SIZE 4
#define IP_FRAGMENT_BITS 0x3fff
/* SKBTX_HW_TSTAMP_NETDEV: in place of the stamp is a token that only the driver can redeem. */
#define NIC_STAMP_DEFERRED (1 << 5)

char LICENSE[] SEC("license") = "Dual MIT/GPL";

struct stamp_state state;

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, RING_SIZE);
} events SEC(".maps");

/* The indices of the interfaces that are nearest the wire, each with its stamp_hook. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, STAMP_MAX_INTERFACES);
	__type(key, int);
	__type(value, __u8);
} interfaces SEC(".maps");

#ifdef WITH_TSC
extern __u64 bpf_meshclock_read_tsc(void) __ksym;
#endif
#ifdef WITH_CAST
extern void *bpf_rdonly_cast(const void *address, __u32 type) __ksym __weak;
#endif

struct ntp_datagram {
	struct udphdr udp;
	__u8 before_key[STAMP_KEY_OFFSET];
	__u8 key[STAMP_KEY_SIZE];
};

static __always_inline bool is_vlan(__be16 protocol)
{
	return protocol == bpf_htons(ETH_P_8021Q) || protocol == bpf_htons(ETH_P_8021AD);
}

static __always_inline bool is_watched(__be16 port)
{
	return state.ports[port];
}

/* Most packets on their way out still belong to their socket, which spares reading them. */
static __always_inline bool from_another_port(const struct sk_buff *skb)
{
	const struct sock *socket = skb->sk;
	__u64 port;

	if (!socket)
		return false;
	/* The verifier loses track of a value's range when its bytes are swapped. */
	port = bpf_htons(socket->__sk_common.skc_num);
	barrier_var(port);
	return !is_watched(port & 0xffff);
}

static __always_inline __be16 destination_port(const void *udp)
{
	__be16 port;

#ifdef WITH_CAST
	/* From Linux 6.2 it can be read in place, which saves a call. */
	if (bpf_core_enum_value_exists(enum special_kfunc_type, KF_bpf_rdonly_cast)) {
		const struct udphdr *header =
			bpf_rdonly_cast(udp, bpf_core_type_id_kernel(struct udphdr));

		return header->dest;
	}
#endif
	bpf_probe_read_kernel(&port, sizeof(port), udp + __builtin_offsetof(struct udphdr, dest));
	return port;
}

/* Turns away most other traffic by one look at where our port would be. */
static __always_inline bool to_another_port(const struct sk_buff *skb, const void *network)
{
	if (skb->len > MAX_PACKET_SIZE)
		return true;
	if (skb->protocol == bpf_htons(ETH_P_IP))
		return !is_watched(destination_port(network + sizeof(struct iphdr)));
	if (skb->protocol == bpf_htons(ETH_P_IPV6))
		return !is_watched(destination_port(network + sizeof(struct ipv6hdr)));
	return false;
}

static __always_inline bool is_ours(const struct sk_buff *skb)
{
	__be16 protocol = skb->protocol;

	if (protocol != bpf_htons(ETH_P_IP) && protocol != bpf_htons(ETH_P_IPV6) &&
	    !is_vlan(protocol))
		return false;
	return skb->dev->nd_net.net->ns.inum == state.netns;
}

/* The UDP header that follows this IP header, or 0 if there is none or it is a fragment's. */
static __always_inline __u64 find_udp(__u64 network)
{
	union {
		struct iphdr v4;
		struct ipv6hdr v6;
	} ip;

	/* What matters of an IPv6 header lies within the size of an IPv4 one. */
	if (bpf_probe_read_kernel(&ip, sizeof(ip.v4), (void *)network))
		return 0;
	if (ip.v6.version == 6 && ip.v6.nexthdr == IPPROTO_UDP)
		return network + sizeof(ip.v6);
	if (ip.v4.version == 4 && ip.v4.protocol == IPPROTO_UDP &&
	    !(ip.v4.frag_off & bpf_htons(IP_FRAGMENT_BITS)))
		return network + ip.v4.ihl * 4;
	return 0;
}

static __always_inline __u64 linear_end(const struct sk_buff *skb)
{
	return (__u64)skb->data + (skb->len - skb->data_len);
}

/* Fails for a packet whose NTP header is short, or goes on in another piece of memory. */
static __always_inline bool read_datagram(__u64 network, __u64 end, struct ntp_datagram *datagram)
{
	__u64 udp = find_udp(network);

	return udp && udp + sizeof(*datagram) <= end &&
	       !bpf_probe_read_kernel(datagram, sizeof(*datagram), (void *)udp);
}

static __always_inline void read_clocks(struct stamp_event *event)
{
	event->monotonic_ns = bpf_ktime_get_ns();
#ifdef WITH_TSC
	event->tsc = bpf_meshclock_read_tsc();
#else
	event->tsc = 0;
#endif
}

/*
 * Waking the agent would put an interrupt between the stamp and the wire. It empties the ring when
 * it wants a stamp, so it is woken only if stamps that it does not want pile up.
 */
static __always_inline __u64 wakeup_flag(void)
{
	return bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA) > RING_SIZE / 2 ? BPF_RB_FORCE_WAKEUP
									     : BPF_RB_NO_WAKEUP;
}

static __always_inline __s64 nic_receive_time(const struct sk_buff *skb)
{
	const struct skb_shared_info *shared = (void *)((__u64)skb->head + skb->end);
	__s64 time;
	__u8 flags;

	/* A read that fails gives zeros. */
	bpf_probe_read_kernel(&flags, sizeof(flags), &shared->tx_flags);
	bpf_probe_read_kernel(&time, sizeof(time), &shared->hwtstamps.hwtstamp);
	return flags & NIC_STAMP_DEFERRED ? 0 : time;
}

static __always_inline void stamp(const struct sk_buff *skb, __u64 network, __u64 end,
				  enum stamp_kind kind, enum stamp_hook hook, __s64 nic_ns)
{
	struct ntp_datagram datagram;
	struct stamp_event *event;
	const __u8 *wanted;
	__u64 wakeup;
	int index;

	if (!read_datagram(network, end, &datagram))
		return;
	if (!is_watched(kind == STAMP_RECEIVED ? datagram.udp.dest : datagram.udp.source))
		return;
	index = skb->dev->ifindex;
	wanted = bpf_map_lookup_elem(&interfaces, &index);
	if (!wanted || (kind == STAMP_SENT && *wanted != hook))
		return;

	wakeup = wakeup_flag();
	event = bpf_ringbuf_reserve(&events, sizeof(*event), 0);
	if (!event) {
		__sync_fetch_and_add(&state.lost, 1);
		return;
	}
	__builtin_memcpy(event->key, datagram.key, sizeof(event->key));
	event->kind = kind;
	event->interface = index;
	read_clocks(event);
	event->nic_ns = kind == STAMP_RECEIVED ? nic_receive_time(skb) : nic_ns;
	bpf_ringbuf_submit(event, wakeup);
}

/* Out of line, so that other traffic does not pay for saving the registers that this needs. */
static __noinline int stamp_candidate(const struct sk_buff *skb, __u64 network, __u64 end)
{
	__be16 protocol;

	if (!is_ours(skb))
		return 0;

	/* The driver has pulled the link's header, but perhaps not up to two VLAN tags. */
	protocol = skb->protocol;
	for (int tags = 0; tags < 2 && is_vlan(protocol); tags++) {
		network += VLAN_TAG_SIZE;
		bpf_probe_read_kernel(&protocol, sizeof(protocol),
				      (void *)(network - sizeof(protocol)));
	}
	stamp(skb, network, end, STAMP_RECEIVED, STAMP_IN_DRIVER, 0);
	return 0;
}

/* A tracepoint's context is the array of its arguments. In all of these, the packet is first. */
static __always_inline int stamp_received(const struct sk_buff **arguments)
{
	const struct sk_buff *skb = arguments[0];

	if (!to_another_port(skb, skb->data))
		stamp_candidate(skb, (__u64)skb->data, linear_end(skb));
	return 0;
}

/*
 * A driver calls this as it gives the NIC a packet that asks for a stamp, and again with the NIC's
 * own stamp. Unlike the socket's copies, a full socket cannot lose these.
 */
SEC("fentry/skb_tstamp_tx")
int meshclock_sent(const void **arguments)
{
	const struct sk_buff *skb = arguments[0];
	const struct skb_shared_hwtstamps *nic = arguments[1];

	if (is_ours(skb))
		stamp(skb, (__u64)skb->head + skb->network_header, linear_end(skb),
		      nic ? STAMP_SENT_BY_NIC : STAMP_SENT, STAMP_IN_DRIVER,
		      nic ? nic->hwtstamp : 0);
	return 0;
}

/*
 * For drivers that do not. This comes after the queueing discipline, just before the driver is
 * given the packet. All traffic pays for it, so it is attached only while such an interface is up.
 */
SEC("tp_btf/net_dev_start_xmit")
int meshclock_xmit(const struct sk_buff **arguments)
{
	const struct sk_buff *skb = arguments[0];

	if (!from_another_port(skb) && is_ours(skb))
		stamp(skb, (__u64)skb->head + skb->network_header, linear_end(skb), STAMP_SENT,
		      STAMP_BEFORE_DRIVER, 0);
	return 0;
}

/* A driver hands each packet to the stack through one of these five. */
SEC("tp_btf/napi_gro_frags_entry")
int meshclock_frags(const struct sk_buff **arguments)
{
	const struct sk_buff *skb = arguments[0];
	const struct napi_gro_cb *gro = (const void *)skb->cb;
	__u32 size;
	void *page;

	/* The packet is still in the driver's page, and GRO has noted where it goes on. */
	bpf_probe_read_kernel(&page, sizeof(page), &gro->frag0);
	if (!page)
		return stamp_received(arguments);
	if (to_another_port(skb, page))
		return 0;
	bpf_probe_read_kernel(&size, sizeof(size), &gro->frag0_len);
	return stamp_candidate(skb, (__u64)page, (__u64)page + size);
}

SEC("tp_btf/napi_gro_receive_entry")
int meshclock_gro(const struct sk_buff **arguments)
{
	return stamp_received(arguments);
}

SEC("tp_btf/netif_receive_skb_entry")
int meshclock_recv(const struct sk_buff **arguments)
{
	return stamp_received(arguments);
}

SEC("tp_btf/netif_receive_skb_list_entry")
int meshclock_list(const struct sk_buff **arguments)
{
	return stamp_received(arguments);
}

SEC("tp_btf/netif_rx_entry")
int meshclock_rx(const struct sk_buff **arguments)
{
	return stamp_received(arguments);
}
