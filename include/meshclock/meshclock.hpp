// SPDX-License-Identifier: MIT OR GPL-2.0
// libmeshclock for C++17 and later. Link with -lmeshclock.
#pragma once

#include <meshclock/meshclock.h>

#include <cerrno>
#include <chrono>
#include <memory>
#include <optional>
#include <system_error>

// C++ lets no namespace share the name of `struct meshclock`.
namespace libmeshclock
{

using Time = std::chrono::time_point<std::chrono::system_clock, std::chrono::nanoseconds>;

/// Has no now() of its own: it keeps TAI apart from UTC. Its epoch is CLOCK_TAI's.
struct Tai {
	using duration = std::chrono::nanoseconds;
};
using TaiTime = std::chrono::time_point<Tai, std::chrono::nanoseconds>;

/// Likewise keeps fleet time apart from UTC. Its epoch is system_clock's.
struct Fleet {
	using duration = std::chrono::nanoseconds;
};
using FleetTime = std::chrono::time_point<Fleet, std::chrono::nanoseconds>;

template <typename TimePoint> struct BasicReading {
	TimePoint time;	    ///< The best estimate.
	TimePoint earliest; ///< True time is not before this,
	TimePoint latest;   ///< nor after this.
	meshclock_status status;
};
using Reading = BasicReading<Time>;
using TaiReading = BasicReading<TaiTime>;

struct FleetReading : BasicReading<FleetTime> {
	std::uint64_t fleet_id; ///< Only readings with the same id are ordered.
};

class Clock
{
      public:
	/// Throws std::system_error with the errno of meshclock_open().
	explicit Clock(const char *run_dir = nullptr) : handle_(meshclock_open(run_dir))
	{
		if (!handle_) {
			throw std::system_error(errno, std::generic_category(), "meshclock_open");
		}
	}

	/// Nothing while unsynchronized.
	[[nodiscard]] std::optional<Reading> now() const noexcept
	{
		meshclock_time now;
		const int result = meshclock_now(handle_.get(), &now);
		return reading<Time>(result, now);
	}

	/// Nothing while unsynchronized, or while the leap seconds' offset is not known.
	[[nodiscard]] std::optional<TaiReading> now_tai() const noexcept
	{
		meshclock_time now;
		const int result = meshclock_now_tai(handle_.get(), &now);
		return reading<TaiTime>(result, now);
	}

	/// Whether true time is certainly after `time`.
	[[nodiscard]] bool after(Time time) const noexcept
	{
		return meshclock_after(handle_.get(), time.time_since_epoch().count()) != 0;
	}

	/// Whether true time is certainly before `time`.
	[[nodiscard]] bool before(Time time) const noexcept
	{
		return meshclock_before(handle_.get(), time.time_since_epoch().count()) != 0;
	}

	/// Returns once after() holds. Throws std::system_error while unsynchronized.
	void wait_until_past(Time time) const
	{
		(void)wait_until_past(time, std::chrono::nanoseconds::max());
	}

	/// The same, but returns false at the timeout.
	[[nodiscard]] bool wait_until_past(Time time, std::chrono::nanoseconds timeout) const
	{
		return wait(meshclock_wait_until_past, time.time_since_epoch(), timeout,
			    "meshclock_wait_until_past");
	}

	/// Zero if after() holds, or else about how long to sleep before asking again.
	/// Throws std::system_error while unsynchronized.
	[[nodiscard]] std::chrono::nanoseconds time_until_past(Time time) const
	{
		std::int64_t ns = 0;
		const int result = meshclock_time_until_past(handle_.get(),
							     time.time_since_epoch().count(), &ns);
		return left(result, ns, "meshclock_time_until_past");
	}

	/// Nothing where this host has no fleet time.
	[[nodiscard]] std::optional<FleetReading> now_fleet() const noexcept
	{
		meshclock_time now;
		std::uint64_t id = 0;
		const int result = meshclock_now_fleet_with_id(handle_.get(), &now, &id);
		const auto times = reading<FleetTime>(result, now);
		return times ? std::optional{FleetReading{*times, id}} : std::nullopt;
	}

	[[nodiscard]] bool after_fleet(FleetTime time) const noexcept
	{
		return meshclock_after_fleet(handle_.get(), time.time_since_epoch().count()) != 0;
	}

	[[nodiscard]] bool before_fleet(FleetTime time) const noexcept
	{
		return meshclock_before_fleet(handle_.get(), time.time_since_epoch().count()) != 0;
	}

	/// Throws std::system_error without a fleet time, and if the fleet id changes.
	void wait_until_past_fleet(FleetTime time) const
	{
		(void)wait_until_past_fleet(time, std::chrono::nanoseconds::max());
	}

	/// The same, but returns false at the timeout.
	[[nodiscard]] bool wait_until_past_fleet(FleetTime time,
						 std::chrono::nanoseconds timeout) const
	{
		return wait(meshclock_wait_until_past_fleet, time.time_since_epoch(), timeout,
			    "meshclock_wait_until_past_fleet");
	}

	/// Throws std::system_error without a fleet time, and if its id is not `fleet_id`.
	[[nodiscard]] std::chrono::nanoseconds time_until_past_fleet(FleetTime time,
								     std::uint64_t fleet_id) const
	{
		std::int64_t ns = 0;
		const int result = meshclock_time_until_past_fleet(
			handle_.get(), time.time_since_epoch().count(), fleet_id, &ns);
		return left(result, ns, "meshclock_time_until_past_fleet");
	}

	/// The difference clock, for intervals. Nothing while unsynchronized.
	[[nodiscard]] std::optional<std::chrono::nanoseconds> difference() const noexcept
	{
		std::int64_t ns = 0;
		if (meshclock_difference(handle_.get(), &ns) != 0) {
			return std::nullopt;
		}
		return std::chrono::nanoseconds{ns};
	}

	/// Throws std::system_error with the errno of meshclock_clockid().
	[[nodiscard]] clockid_t clockid() const
	{
		const clockid_t id = meshclock_clockid(handle_.get());
		if (id == -1) {
			throw std::system_error(errno, std::generic_category(),
						"meshclock_clockid");
		}
		return id;
	}

      private:
	bool wait(int (*function)(meshclock *, std::int64_t, std::int64_t),
		  std::chrono::nanoseconds time, std::chrono::nanoseconds timeout,
		  const char *name) const
	{
		const int result = function(handle_.get(), time.count(),
					    timeout.count() < 0 ? 0 : timeout.count());
		if (result != 0 && result != -ETIMEDOUT) {
			throw std::system_error(-result, std::generic_category(), name);
		}
		return result == 0;
	}

	static std::chrono::nanoseconds left(int result, std::int64_t ns, const char *name)
	{
		if (result != 0) {
			throw std::system_error(-result, std::generic_category(), name);
		}
		return std::chrono::nanoseconds{ns};
	}

	template <typename TimePoint>
	static std::optional<BasicReading<TimePoint>> reading(int result, const meshclock_time &now)
	{
		if (result != 0) {
			return std::nullopt;
		}
		const auto time = [](std::int64_t ns) {
			return TimePoint{std::chrono::nanoseconds{ns}};
		};
		return BasicReading<TimePoint>{time(now.time_ns), time(now.earliest_ns),
					       time(now.latest_ns), now.status};
	}

	struct Close {
		void operator()(meshclock *handle) const
		{
			meshclock_close(handle);
		}
	};
	std::unique_ptr<meshclock, Close> handle_;
};

/// A std::chrono clock on the default run folder. Its epoch is system_clock's.
struct ChronoClock {
	using duration = std::chrono::nanoseconds;
	using rep = duration::rep;
	using period = duration::period;
	using time_point = std::chrono::time_point<ChronoClock>;
	static constexpr bool is_steady = false; ///< It steps from a time that is proved wrong.

	/// Throws std::system_error where no agent has run, and while unsynchronized.
	static time_point now()
	{
		// Never closed, so that other threads and destructors may read during the exit.
		static const Clock &clock = *new Clock;
		if (const auto now = clock.now()) {
			return from_sys(now->time);
		}
		throw std::system_error(ENODATA, std::generic_category(), "meshclock_now");
	}

	static constexpr Time to_sys(time_point time) noexcept
	{
		return Time{time.time_since_epoch()};
	}

	static constexpr time_point from_sys(Time time) noexcept
	{
		return time_point{time.time_since_epoch()};
	}
};

} // namespace libmeshclock
