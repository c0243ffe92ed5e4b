// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Answers plain NTP requests in the driver. Whatever it is not sure of, it passes up untouched, and
 * the kernel and the agent decide as they would without it.
 */
#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "serve.h"

#define MODE_CLIENT 3
#define MODE_SERVER 4
#define HOP_LIMIT 64
#define IP_DONT_FRAGMENT 0x4000
#define V4_MAPPED bpf_htonl(0xffff)

char LICENSE[] SEC("license") = "Dual MIT/GPL";

struct serve_state state;

/* Each interface's own addresses, with its link-layer address. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, SERVE_MAX_ADDRESSES);
	__type(key, struct serve_address);
	__type(value, __u64);
} addresses SEC(".maps");

/* SERVE_ALLOWED and SERVE_EXEMPT. A subnet also has the flags of all that hold it. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, SERVE_MAX_SUBNETS);
	__type(key, struct serve_subnet);
	__type(value, __u64);
} clients SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct serve_counts);
} counts SEC(".maps");

extern __u64 bpf_meshclock_read_tsc(void) __ksym;
extern __u64 bpf_meshclock_read_tsc_if_valid(void) __ksym;

struct ntp_datagram {
	struct udphdr udp;
	__u8 flags;
	__u8 stratum;
	__s8 poll;
	__s8 precision;
	__be32 root_delay;
	__be32 root_dispersion;
	__be32 reference_id;
	__be64 reference;
	__be64 origin;
	__be64 receive;
	__be64 transmit;
};

struct request {
	const struct serve_plan *plan;
	__u64 received;
	struct serve_address to;
	struct serve_subnet from;
};

static __always_inline __u64 add_words(__u64 sum, const void *bytes, unsigned int size)
{
#pragma unroll
	for (unsigned int i = 0; i < size / 4; i++)
		sum += ((const __u32 *)bytes)[i];
	return sum;
}

/* The Internet checksum of a sum of words: 0 if they held a right one. */
static __always_inline __u16 checksum_of(__u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

/* `address_sum` is that of the two IP addresses. */
static __always_inline __u16 udp_checksum(const struct ntp_datagram *ntp, __u64 address_sum)
{
	return checksum_of(add_words(address_sum + bpf_htons(IPPROTO_UDP + sizeof(*ntp)), ntp,
				     sizeof(*ntp)));
}

/* A client that wants interleaved mode gives an origin time, and two times that differ. */
static __always_inline bool is_plain(const struct ntp_datagram *ntp)
{
	__u8 version = ntp->flags >> 3 & 7;

	return ntp->udp.len == bpf_htons(sizeof(*ntp)) && ntp->udp.source &&
	       (ntp->flags & 7) == MODE_CLIENT && version >= 1 && version <= 4 &&
	       (!ntp->origin || ntp->receive == ntp->transmit);
}

static __always_inline bool is_for_us(const struct ethhdr *link, const struct serve_address *to)
{
	const __u16 *own = bpf_map_lookup_elem(&addresses, to);
	const __u16 *wanted = (const __u16 *)link->h_dest;

	return own && own[0] == wanted[0] && own[1] == wanted[1] && own[2] == wanted[2] &&
	       !(link->h_source[0] & 1);
}

static __always_inline __s64 debt_of(const struct request *in, __u64 spent_until)
{
	__s64 debt = spent_until - in->received;

	return debt < 0 || debt > in->plan->allowance ? 0 : debt;
}

/* The method of the agent's RateLimiter. A count that two CPUs lose between them does no harm. */
static __always_inline bool within_limit(const struct request *in)
{
	bool v4 = in->from.version == 4;
	__u64 hash = state.secret[0] +
		     (v4 ? state.secret[3] + state.secret[2] * in->from.words[3]
			 : state.secret[1] * in->from.words[0] + state.secret[2] * in->from.words[1]);
	__s64 first_debt, second_debt, debt;
	__u64 *first, *second;

	hash = (hash ^ hash >> 32) * 0x9E3779B97F4A7C15;
	first = &state.spent_until[hash >> (64 - SERVE_LIMIT_BITS)];
	second = &state.spent_until[(hash >> (64 - 2 * SERVE_LIMIT_BITS)) % (1 << SERVE_LIMIT_BITS)];
	first_debt = debt_of(in, *first);
	second_debt = debt_of(in, *second);
	debt = (first_debt < second_debt ? first_debt : second_debt) + in->plan->cost;
	if (debt > in->plan->allowance)
		return bpf_get_prandom_u32() % in->plan->leak == 0;
	*first = in->received + (debt > first_debt ? debt : first_debt);
	*second = in->received + (debt > second_debt ? debt : second_debt);
	return true;
}

static __always_inline const struct serve_stretch *stretch_for(const struct request *in)
{
#pragma unroll
	for (int i = 0; i < SERVE_STRETCHES; i++) {
		const struct serve_stretch *stretch = &in->plan->stretches[i];

		if (in->received - stretch->start < stretch->cycles)
			return stretch;
	}
	return NULL;
}

/* With XDP_TX it has turned all round but the IP header. With any other, it has changed nothing. */
static __always_inline int answer(struct request *in, struct ethhdr *link, struct ntp_datagram *ntp,
				  __u64 address_sum)
{
	const struct serve_stretch *stretch = stretch_for(in);
	__u16 *macs = (__u16 *)link;
	struct serve_counts *count;
	struct serve_fields fields;
	const __u64 *flags;
	__u32 zero = 0;
	__u64 sent;

	if (!is_plain(ntp) || !is_for_us(link, &in->to))
		return XDP_PASS;
	if ((ntp->udp.check || in->from.version == 6) &&
	    (!ntp->udp.check || udp_checksum(ntp, address_sum)))
		return XDP_PASS;
	count = bpf_map_lookup_elem(&counts, &zero);
	if (!count)
		return XDP_PASS;
	flags = bpf_map_lookup_elem(&clients, &in->from);
	if (!flags || !(*flags & SERVE_ALLOWED)) {
		count->denied++;
		return XDP_DROP;
	}
	if (!stretch)
		return XDP_PASS;
	if (in->plan->cost && !(*flags & SERVE_EXEMPT) && !within_limit(in)) {
		count->rate_limited++;
		return XDP_DROP;
	}

	sent = bpf_meshclock_read_tsc_if_valid();
	if (!sent || sent - stretch->start >= stretch->cycles)
		return XDP_PASS;
	serve_evaluate(stretch, in->received - stretch->start, sent - stretch->start, &fields);
	ntp->flags = stretch->leap << 6 | (ntp->flags & 7 << 3) | MODE_SERVER;
	ntp->stratum = stretch->stratum;
	ntp->precision = stretch->precision;
	ntp->root_delay = bpf_htonl(fields.root_delay);
	ntp->root_dispersion = bpf_htonl(fields.root_dispersion);
	ntp->reference_id = bpf_htonl(stretch->reference_id);
	ntp->reference = bpf_cpu_to_be64(fields.reference);
	ntp->origin = ntp->transmit;
	ntp->receive = bpf_cpu_to_be64(fields.receive);
	ntp->transmit = bpf_cpu_to_be64(fields.transmit);

	ntp->udp.dest = ntp->udp.source;
	ntp->udp.source = in->plan->port;
	ntp->udp.check = 0;
	ntp->udp.check = udp_checksum(ntp, address_sum) ?: 0xffff;
#pragma unroll
	for (int i = 0; i < ETH_ALEN / 2; i++) {
		__u16 own = macs[i];

		macs[i] = macs[i + ETH_ALEN / 2];
		macs[i + ETH_ALEN / 2] = own;
	}
	count->served++;
	return XDP_TX;
}

static __always_inline int serve_v4(struct request *in, struct ethhdr *link, void *end)
{
	struct iphdr *ip = (void *)(link + 1);
	struct ntp_datagram *ntp = (void *)(ip + 1);
	__u8 network;
	int action;

	if ((void *)(ntp + 1) > end || ip->protocol != IPPROTO_UDP || ntp->udp.dest != in->plan->port)
		return XDP_PASS;
	in->received = bpf_meshclock_read_tsc();
	network = bpf_ntohl(ip->saddr) >> 24;
	if (ip->version != 4 || ip->ihl != sizeof(*ip) / 4 ||
	    ip->tot_len != bpf_htons(sizeof(*ip) + sizeof(*ntp)) ||
	    ip->frag_off & ~bpf_htons(IP_DONT_FRAGMENT) ||
	    checksum_of(add_words(0, ip, sizeof(*ip))) || network == 0 || network == 127 ||
	    network >= 224 || ip->saddr == ip->daddr)
		return XDP_PASS;

	in->from.version = 4;
	in->from.words[2] = in->to.words[2] = V4_MAPPED;
	in->from.words[3] = ip->saddr;
	in->to.words[3] = ip->daddr;
	action = answer(in, link, ntp, (__u64)ip->saddr + ip->daddr);
	if (action != XDP_TX)
		return action;

	ip->saddr = in->to.words[3];
	ip->daddr = in->from.words[3];
	ip->tos = 0;
	ip->id = 0;
	ip->frag_off = bpf_htons(IP_DONT_FRAGMENT);
	ip->ttl = HOP_LIMIT;
	ip->check = 0;
	ip->check = checksum_of(add_words(0, ip, sizeof(*ip)));
	return XDP_TX;
}

static __always_inline int serve_v6(struct request *in, struct ethhdr *link, void *end)
{
	struct ipv6hdr *ip = (void *)(link + 1);
	struct ntp_datagram *ntp = (void *)(ip + 1);
	__u8 network;
	int action;

	if ((void *)(ntp + 1) > end || ip->nexthdr != IPPROTO_UDP || ntp->udp.dest != in->plan->port)
		return XDP_PASS;
	in->received = bpf_meshclock_read_tsc();
	/* ::/8 holds the unspecified address, loopback and the IPv4-mapped ones. */
	network = ip->saddr.in6_u.u6_addr8[0];
	if (ip->version != 6 || ip->payload_len != bpf_htons(sizeof(*ntp)) || network == 0 ||
	    network == 0xff || ip->daddr.in6_u.u6_addr8[0] == 0)
		return XDP_PASS;

	in->from.version = 6;
	__builtin_memcpy(in->from.words, &ip->saddr, sizeof(ip->saddr));
	__builtin_memcpy(in->to.words, &ip->daddr, sizeof(ip->daddr));
	action = answer(in, link, ntp, add_words(0, &ip->saddr, 2 * sizeof(ip->saddr)));
	if (action != XDP_TX)
		return action;

	__builtin_memcpy(&ip->saddr, in->to.words, sizeof(ip->saddr));
	__builtin_memcpy(&ip->daddr, in->from.words, sizeof(ip->daddr));
	*(__be32 *)ip = bpf_htonl(6 << 28);
	ip->hop_limit = HOP_LIMIT;
	return XDP_TX;
}

/* With "frags", a driver takes it whatever the MTU. A request is always in the first piece. */
SEC("xdp.frags")
int meshclock_serve(struct xdp_md *context)
{
	struct ethhdr *link = (void *)(long)context->data;
	void *end = (void *)(long)context->data_end;
	/* The address depends on the turn, so on any CPU the plan is read after it. */
	struct request in = {
		.plan = &state.plans[*(volatile __u32 *)&state.turn % SERVE_PLANS],
		.to.interface = context->ingress_ifindex,
		.from.prefix = 8 * (sizeof(in.from) - sizeof(in.from.prefix)),
	};

	if ((void *)(link + 1) > end || !in.plan->port)
		return XDP_PASS;
	if (link->h_proto == bpf_htons(ETH_P_IP))
		return serve_v4(&in, link, end);
	if (link->h_proto == bpf_htons(ETH_P_IPV6))
		return serve_v6(&in, link, end);
	return XDP_PASS;
}
