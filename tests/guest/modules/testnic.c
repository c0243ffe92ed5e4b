// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * For tests only: two NICs, nic0 and nic1, joined by a cable of no length. Each
 * stamps packets with a PTP clock of its own, which is off in time and in rate.
 * As on many real NICs, going down resets the clock and turns stamping off.
 */
#include <linux/etherdevice.h>
#include <linux/ethtool.h>
#include <linux/module.h>
#include <linux/net_tstamp.h>
#include <linux/ptp_classify.h>
#include <linux/ptp_clock_kernel.h>
#include <linux/version.h>

#include "kmod/compat.h"

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 11, 0)
#define kernel_ethtool_ts_info ethtool_ts_info
#endif

#define TIME_AT_RESET (1000 * NSEC_PER_SEC)

static bool precise;
module_param(precise, bool, 0);
MODULE_PARM_DESC(precise, "Offer PTP_SYS_OFFSET_PRECISE");

static unsigned int lose_every;
module_param(lose_every, uint, 0644);
MODULE_PARM_DESC(lose_every, "Lose one transmit stamp in this many");

static bool frags;
module_param(frags, bool, 0);
MODULE_PARM_DESC(frags, "Leave received frames in pages, as gve does");

static unsigned int slot_ms;
module_param(slot_ms, uint, 0);
MODULE_PARM_DESC(slot_ms, "Be like an i210: stamp all arrivals or none, and one departure at a time. A packet that is not PTP takes this long");

static unsigned int reconfigurations;
module_param(reconfigurations, uint, 0644);
MODULE_PARM_DESC(reconfigurations, "How often either NIC's stamping has been set");

static unsigned int clock_reads;
module_param(clock_reads, uint, 0644);
MODULE_PARM_DESC(clock_reads, "How often either clock has been read");

struct nic {
	struct net_device *dev;
	struct nic *peer;
	struct napi_struct napi;
	struct sk_buff_head arrived;
	struct hwtstamp_config config;
	unsigned int transmit_stamps;
	s64 slot_free_at;
	struct ptp_clock_info info;
	struct ptp_clock *clock;
	spinlock_t lock; /* guards the four below */
	s64 base_raw;
	s64 base_time;
	s64 skew_ppb;
	s64 steering_ppb;
};

static struct nic *nics[2];

static s64 time_locked(const struct nic *nic, s64 raw)
{
	s64 elapsed = raw - nic->base_raw;

	return nic->base_time + elapsed +
	       elapsed * (nic->skew_ppb + nic->steering_ppb) / NSEC_PER_SEC;
}

static s64 time_at(struct nic *nic, s64 raw)
{
	s64 time;

	spin_lock_bh(&nic->lock);
	time = time_locked(nic, raw);
	spin_unlock_bh(&nic->lock);
	return time;
}

static void adjust(struct nic *nic, s64 step, s64 steering_ppb)
{
	s64 raw;

	spin_lock_bh(&nic->lock);
	raw = ktime_get_raw_ns();
	nic->base_time = time_locked(nic, raw) + step;
	nic->base_raw = raw;
	nic->steering_ppb = steering_ppb;
	spin_unlock_bh(&nic->lock);
}

static void set_time(struct nic *nic, s64 time)
{
	adjust(nic, time - time_at(nic, ktime_get_raw_ns()), nic->steering_ppb);
}

static struct nic *nic_of(struct ptp_clock_info *info)
{
	return container_of(info, struct nic, info);
}

static int nic_gettimex(struct ptp_clock_info *info, struct timespec64 *ts,
			struct ptp_system_timestamp *sts)
{
	s64 raw;

	clock_reads++;
	ptp_read_system_prets(sts);
	raw = ktime_get_raw_ns();
	ptp_read_system_postts(sts);
	*ts = ns_to_timespec64(time_at(nic_of(info), raw));
	return 0;
}

static int nic_crosststamp(struct ptp_clock_info *info, struct system_device_crosststamp *cts)
{
	struct meshclock_snapshot now = meshclock_take_snapshot();

	return meshclock_fill_crosststamp(cts, time_at(nic_of(info), now.raw), &now);
}

static int nic_settime(struct ptp_clock_info *info, const struct timespec64 *ts)
{
	set_time(nic_of(info), timespec64_to_ns(ts));
	return 0;
}

static int nic_adjtime(struct ptp_clock_info *info, s64 delta)
{
	adjust(nic_of(info), delta, nic_of(info)->steering_ppb);
	return 0;
}

static int nic_adjfine(struct ptp_clock_info *info, long scaled_ppm)
{
	adjust(nic_of(info), 0, scaled_ppm_to_ppb(scaled_ppm));
	return 0;
}

static bool stamps_arrival(const struct nic *nic, const struct sk_buff *frame)
{
	if (nic->config.rx_filter == HWTSTAMP_FILTER_PTP_V2_EVENT)
		return ptp_classify_raw(frame) != PTP_CLASS_NONE;
	return nic->config.rx_filter == HWTSTAMP_FILTER_ALL;
}

static bool stamps_departure(struct nic *nic, const struct sk_buff *skb)
{
	unsigned int every = READ_ONCE(lose_every);
	s64 now = ktime_get_raw_ns();

	if (!(skb_shinfo(skb)->tx_flags & SKBTX_HW_TSTAMP) ||
	    nic->config.tx_type != HWTSTAMP_TX_ON || now < nic->slot_free_at)
		return false;
	if (ptp_classify_raw(skb) == PTP_CLASS_NONE)
		nic->slot_free_at = now + (s64)slot_ms * NSEC_PER_MSEC;
	return !(every && ++nic->transmit_stamps % every == 0);
}

static netdev_tx_t nic_xmit(struct sk_buff *skb, struct net_device *dev)
{
	struct nic *nic = netdev_priv(dev), *peer = nic->peer;
	struct sk_buff *frame = netdev_alloc_skb_ip_align(peer->dev, skb->len);
	struct skb_shared_hwtstamps sent = {};
	s64 on_wire;

	if (!frame || !netif_running(peer->dev)) {
		dev_kfree_skb_any(frame);
		dev_kfree_skb_any(skb);
		return NETDEV_TX_OK;
	}
	skb_copy_bits(skb, 0, skb_put(frame, skb->len), skb->len);
	if (stamps_departure(nic, skb))
		skb_shinfo(skb)->tx_flags |= SKBTX_IN_PROGRESS;
	skb_tx_timestamp(skb);

	on_wire = ktime_get_raw_ns();
	if (stamps_arrival(peer, frame))
		skb_hwtstamps(frame)->hwtstamp = time_at(peer, on_wire);
	if (skb_shinfo(skb)->tx_flags & SKBTX_IN_PROGRESS) {
		sent.hwtstamp = time_at(nic, on_wire);
		skb_tstamp_tx(skb, &sent);
	}
	dev_consume_skb_any(skb);
	skb_queue_tail(&peer->arrived, frame);
	napi_schedule(&peer->napi);
	return NETDEV_TX_OK;
}

static void receive_in_page(struct napi_struct *napi, struct sk_buff *frame)
{
	struct sk_buff *skb = napi_get_frags(napi);
	struct page *page = skb && frame->len <= PAGE_SIZE ? dev_alloc_page() : NULL;

	if (page) {
		memcpy(page_address(page), frame->data, frame->len);
		skb_add_rx_frag(skb, 0, page, 0, frame->len, PAGE_SIZE);
		napi_gro_frags(napi);
	}
	dev_consume_skb_any(frame);
}

static int nic_poll(struct napi_struct *napi, int budget)
{
	struct nic *nic = container_of(napi, struct nic, napi);
	struct sk_buff *frame;
	int done = 0;

	while (done < budget && (frame = skb_dequeue(&nic->arrived))) {
		if (frags) {
			receive_in_page(napi, frame);
		} else {
			frame->protocol = eth_type_trans(frame, nic->dev);
			napi_gro_receive(napi, frame);
		}
		done++;
	}
	if (done < budget)
		napi_complete_done(napi, done);
	return done;
}

static int nic_open(struct net_device *dev)
{
	struct nic *nic = netdev_priv(dev);

	set_time(nic, TIME_AT_RESET);
	napi_enable(&nic->napi);
	netif_carrier_on(dev);
	return 0;
}

static int nic_stop(struct net_device *dev)
{
	struct nic *nic = netdev_priv(dev);

	netif_carrier_off(dev);
	napi_disable(&nic->napi);
	skb_queue_purge(&nic->arrived);
	nic->config = (struct hwtstamp_config){};
	return 0;
}

static int set_stamping(struct nic *nic, int tx_type, int *rx_filter)
{
	if (tx_type > HWTSTAMP_TX_ON ||
	    (*rx_filter > HWTSTAMP_FILTER_ALL && *rx_filter != HWTSTAMP_FILTER_PTP_V2_EVENT))
		return -ERANGE;
	if (slot_ms && *rx_filter != HWTSTAMP_FILTER_NONE)
		*rx_filter = HWTSTAMP_FILTER_ALL;
	nic->config = (struct hwtstamp_config){ .tx_type = tx_type, .rx_filter = *rx_filter };
	reconfigurations++;
	return 0;
}

#ifdef HAVE_NDO_HWTSTAMP
static int nic_hwtstamp_get(struct net_device *dev, struct kernel_hwtstamp_config *config)
{
	struct nic *nic = netdev_priv(dev);

	config->tx_type = nic->config.tx_type;
	config->rx_filter = nic->config.rx_filter;
	return 0;
}

static int nic_hwtstamp_set(struct net_device *dev, struct kernel_hwtstamp_config *config,
			    struct netlink_ext_ack *extack)
{
	return set_stamping(netdev_priv(dev), config->tx_type, &config->rx_filter);
}
#else
static int nic_ioctl(struct net_device *dev, struct ifreq *request, int command)
{
	struct nic *nic = netdev_priv(dev);
	struct hwtstamp_config config;

	if (command == SIOCSHWTSTAMP) {
		if (copy_from_user(&config, request->ifr_data, sizeof(config)))
			return -EFAULT;
		if (set_stamping(nic, config.tx_type, &config.rx_filter))
			return -ERANGE;
	} else if (command != SIOCGHWTSTAMP) {
		return -EOPNOTSUPP;
	}
	return copy_to_user(request->ifr_data, &nic->config, sizeof(config)) ? -EFAULT : 0;
}
#endif

static int nic_ts_info(struct net_device *dev, struct kernel_ethtool_ts_info *info)
{
	struct nic *nic = netdev_priv(dev);

	info->phc_index = ptp_clock_index(nic->clock);
	info->so_timestamping = SOF_TIMESTAMPING_TX_SOFTWARE | SOF_TIMESTAMPING_RX_SOFTWARE |
				SOF_TIMESTAMPING_SOFTWARE | SOF_TIMESTAMPING_TX_HARDWARE |
				SOF_TIMESTAMPING_RX_HARDWARE | SOF_TIMESTAMPING_RAW_HARDWARE;
	info->tx_types = BIT(HWTSTAMP_TX_OFF) | BIT(HWTSTAMP_TX_ON);
	info->rx_filters = BIT(HWTSTAMP_FILTER_NONE) | BIT(HWTSTAMP_FILTER_ALL) |
			   BIT(HWTSTAMP_FILTER_PTP_V2_EVENT);
	return 0;
}

static const struct net_device_ops nic_ops = {
	.ndo_open		= nic_open,
	.ndo_stop		= nic_stop,
	.ndo_start_xmit		= nic_xmit,
#ifdef HAVE_NDO_HWTSTAMP
	.ndo_hwtstamp_get	= nic_hwtstamp_get,
	.ndo_hwtstamp_set	= nic_hwtstamp_set,
#else
	.ndo_eth_ioctl		= nic_ioctl,
#endif
	.ndo_set_mac_address	= eth_mac_addr,
};

static const struct ethtool_ops nic_ethtool_ops = {
	.get_link	= ethtool_op_get_link,
	.get_ts_info	= nic_ts_info,
};

static struct nic *create(s64 skew_ppb)
{
	struct net_device *dev;
	struct nic *nic;

	dev = alloc_netdev(sizeof(*nic), "nic%d", NET_NAME_ENUM, ether_setup);
	if (!dev)
		return NULL;
	dev->netdev_ops = &nic_ops;
	dev->ethtool_ops = &nic_ethtool_ops;
	eth_hw_addr_random(dev);

	nic = netdev_priv(dev);
	nic->dev = dev;
	nic->skew_ppb = skew_ppb;
	nic->base_raw = ktime_get_raw_ns();
	spin_lock_init(&nic->lock);
	skb_queue_head_init(&nic->arrived);
	nic->info = (struct ptp_clock_info){
		.owner		= THIS_MODULE,
		.name		= "testnic",
		.max_adj	= 500000,
		.gettimex64	= nic_gettimex,
		.getcrosststamp	= precise ? nic_crosststamp : NULL,
		.settime64	= nic_settime,
		.adjtime	= nic_adjtime,
		.adjfine	= nic_adjfine,
	};
	nic->clock = ptp_clock_register(&nic->info, NULL);
	if (IS_ERR_OR_NULL(nic->clock)) {
		free_netdev(dev);
		return NULL;
	}
	netif_napi_add(dev, &nic->napi, nic_poll);
	return nic;
}

static void destroy_all(void)
{
	int i;

	for (i = 0; i < 2; i++)
		if (nics[i] && nics[i]->dev->reg_state == NETREG_REGISTERED)
			unregister_netdev(nics[i]->dev);
	for (i = 0; i < 2 && nics[i]; i++) {
		netif_napi_del(&nics[i]->napi);
		ptp_clock_unregister(nics[i]->clock);
		skb_queue_purge(&nics[i]->arrived);
		free_netdev(nics[i]->dev);
	}
}

static int __init testnic_init(void)
{
	int err = -ENOMEM;

	nics[0] = create(-43000);
	nics[1] = nics[0] ? create(29000) : NULL;
	if (nics[1]) {
		nics[0]->peer = nics[1];
		nics[1]->peer = nics[0];
		err = register_netdev(nics[0]->dev) ?: register_netdev(nics[1]->dev);
	}
	if (err)
		destroy_all();
	return err;
}

module_init(testnic_init);
module_exit(destroy_all);

MODULE_DESCRIPTION("A pair of stamping NICs for meshclock's tests");
MODULE_LICENSE("Dual MIT/GPL");
