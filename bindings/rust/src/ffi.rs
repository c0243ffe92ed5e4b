// SPDX-License-Identifier: MIT OR GPL-2.0
//! The part of <meshclock/meshclock.h> that the crate uses.

use std::os::raw::{c_char, c_int};

#[repr(C)]
pub struct Handle {
    _opaque: [u8; 0],
}

#[repr(C)]
pub struct Time {
    pub time_ns: i64,
    pub earliest_ns: i64,
    pub latest_ns: i64,
    pub status: u32,
}

pub const SYNCHRONIZED: u32 = 1;
pub const ESTALE: c_int = 116;

extern "C" {
    pub fn meshclock_open(run_dir: *const c_char) -> *mut Handle;
    pub fn meshclock_close(handle: *mut Handle);
    pub fn meshclock_now(handle: *mut Handle, now: *mut Time) -> c_int;
    pub fn meshclock_now_fleet_with_id(handle: *mut Handle, now: *mut Time, id: *mut u64) -> c_int;
    pub fn meshclock_time_until_past(handle: *mut Handle, ns: i64, left_ns: *mut i64) -> c_int;
    pub fn meshclock_time_until_past_fleet(
        handle: *mut Handle,
        ns: i64,
        id: u64,
        left_ns: *mut i64,
    ) -> c_int;
    pub fn meshclock_wait_until_past(handle: *mut Handle, ns: i64, timeout_ns: i64) -> c_int;
    pub fn meshclock_wait_until_past_fleet(handle: *mut Handle, ns: i64, timeout_ns: i64) -> c_int;
}
