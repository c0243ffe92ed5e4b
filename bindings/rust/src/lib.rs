// SPDX-License-Identifier: MIT OR GPL-2.0
//! Reads the clock that meshclockd publishes: the time, a bound that holds true time, and fleet
//! time. Times are nanoseconds since 1970. The crate links with libmeshclock.
#![warn(missing_docs)]

mod ffi;

use std::ffi::CString;
use std::mem::MaybeUninit;
use std::os::raw::{c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fmt, io, ptr};

/// A wait looks this often for an error, or for a bound that has narrowed.
const LONGEST_SLEEP: Duration = Duration::from_millis(50);

/// How a reading was come by. Where C says "unsynchronized", Rust gives [`Error::NoTime`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// A reference is in reach.
    Synchronized = 1,
    /// None is, or the agent has stopped. The bound still holds, and grows.
    Holdover = 2,
}

/// The time and its bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reading {
    /// The best estimate.
    pub time_ns: i64,
    /// True time is not before this.
    pub earliest_ns: i64,
    /// True time is not after this.
    pub latest_ns: i64,
    /// How the reading was come by.
    pub status: Status,
}

/// Names a fleet time. Only readings with the same id are ordered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FleetId(pub u64);

/// Why a read or a wait failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    /// The clock is unsynchronized, or this host has no fleet time.
    NoTime,
    /// The fleet id is not the one that was asked for.
    FleetChanged,
    /// The wait reached its timeout.
    TimedOut,
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Error::NoTime => "there is no time to give; see `meshclock status`",
            Error::FleetChanged => "the fleet id has changed; take a new reading",
            Error::TimedOut => "the time had not certainly passed at the timeout",
        })
    }
}

impl std::error::Error for Error {}

/// An agent's published clock. Threads may share one, and it carries on through the agent's
/// restarts.
#[derive(Debug)]
pub struct Clock(*mut ffi::Handle);

// SAFETY: the library lets any number of threads share a handle, and any of them close it.
unsafe impl Send for Clock {}
unsafe impl Sync for Clock {}

impl Clock {
    /// Maps the clock in `$MESHCLOCK_RUN_DIR`, or else in /run/meshclock. Fails with
    /// [`io::ErrorKind::NotFound`] where no agent has run, and with `EPROTO` for a damaged page.
    pub fn open() -> io::Result<Clock> {
        Self::open_raw(ptr::null())
    }

    /// The same, in the given run folder.
    pub fn open_in(run_dir: impl AsRef<Path>) -> io::Result<Clock> {
        let name = CString::new(run_dir.as_ref().as_os_str().as_bytes())?;
        Self::open_raw(name.as_ptr())
    }

    fn open_raw(run_dir: *const c_char) -> io::Result<Clock> {
        // SAFETY: both callers pass null, or a C string that outlives the call.
        let handle = unsafe { ffi::meshclock_open(run_dir) };
        if handle.is_null() {
            return Err(io::Error::last_os_error());
        }
        Ok(Clock(handle))
    }

    /// Reads UTC.
    #[inline]
    pub fn now(&self) -> Result<Reading, Error> {
        let mut now = MaybeUninit::uninit();
        // SAFETY: the handle is open, and the call fills `now`.
        unsafe {
            check(ffi::meshclock_now(self.0, now.as_mut_ptr()))?;
            Ok(reading(now.assume_init_ref()))
        }
    }

    /// Reads fleet time, and never gives UTC in its place. If a reading A on any host ends before a
    /// reading B on any host begins, and both have the same id, then `A.earliest_ns <= B.latest_ns`.
    #[inline]
    pub fn now_fleet(&self) -> Result<(Reading, FleetId), Error> {
        let (mut now, mut id) = (MaybeUninit::uninit(), 0);
        // SAFETY: the handle is open, and the call fills `now`.
        unsafe {
            let result = ffi::meshclock_now_fleet_with_id(self.0, now.as_mut_ptr(), &mut id);
            check(result)?;
            Ok((reading(now.assume_init_ref()), FleetId(id)))
        }
    }

    /// Zero if true time is certainly after `ns`, and otherwise about how long that will take. It
    /// never blocks: in async code, sleep for that long and ask again until it is zero.
    pub fn time_until_past(&self, ns: i64) -> Result<Duration, Error> {
        let mut left = 0;
        // SAFETY: the handle is open.
        check(unsafe { ffi::meshclock_time_until_past(self.0, ns, &mut left) })?;
        Ok(Duration::from_nanos(left as u64))
    }

    /// The same, in the fleet time that has the given id.
    pub fn time_until_past_fleet(&self, ns: i64, id: FleetId) -> Result<Duration, Error> {
        let mut left = 0;
        // SAFETY: the handle is open.
        check(unsafe { ffi::meshclock_time_until_past_fleet(self.0, ns, id.0, &mut left) })?;
        Ok(Duration::from_nanos(left as u64))
    }

    /// Commit-wait: blocks the thread until true time is certainly after `ns`. It sleeps, but spins
    /// for the last 100 µs.
    pub fn wait_until_past(&self, ns: i64, timeout: Option<Duration>) -> Result<(), Error> {
        // SAFETY: the handle is open.
        let block = |limit| unsafe { ffi::meshclock_wait_until_past(self.0, ns, limit) };
        wait(|| self.time_until_past(ns), block, timeout)
    }

    /// The same, in the fleet time that has the given id.
    pub fn wait_until_past_fleet(
        &self,
        ns: i64,
        id: FleetId,
        timeout: Option<Duration>,
    ) -> Result<(), Error> {
        // SAFETY: the handle is open.
        let block = |limit| unsafe { ffi::meshclock_wait_until_past_fleet(self.0, ns, limit) };
        wait(|| self.time_until_past_fleet(ns, id), block, timeout)
    }
}

impl Drop for Clock {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and nothing borrows it any more.
        unsafe { ffi::meshclock_close(self.0) }
    }
}

/// The library's wait only passes the time. `left` decides, since it knows the caller's fleet id.
fn wait(
    left: impl Fn() -> Result<Duration, Error>,
    block: impl Fn(i64) -> c_int,
    timeout: Option<Duration>,
) -> Result<(), Error> {
    let (start, timeout) = (Instant::now(), timeout.unwrap_or(Duration::MAX));
    while !left()?.is_zero() {
        let allowed = timeout.saturating_sub(start.elapsed());
        if allowed.is_zero() {
            return Err(Error::TimedOut);
        }
        block(allowed.min(LONGEST_SLEEP).as_nanos() as i64);
    }
    Ok(())
}

#[inline]
fn check(result: c_int) -> Result<(), Error> {
    match -result {
        0 => Ok(()),
        ffi::ESTALE => Err(Error::FleetChanged),
        _ => Err(Error::NoTime),
    }
}

#[inline]
fn reading(now: &ffi::Time) -> Reading {
    Reading {
        time_ns: now.time_ns,
        earliest_ns: now.earliest_ns,
        latest_ns: now.latest_ns,
        status: match now.status {
            ffi::SYNCHRONIZED => Status::Synchronized,
            _ => Status::Holdover,
        },
    }
}
