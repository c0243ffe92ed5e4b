// SPDX-License-Identifier: MIT OR GPL-2.0
//! Rust's probe. probe.c describes the commands.

use meshclock::{Clock, Error, FleetId, Reading};
use std::io::{stdin, ErrorKind};
use std::time::{Duration, Instant};

const EPROTO: i32 = 71;

fn text((now, id): (Reading, FleetId)) -> String {
    let times = format!("{} {} {}", now.time_ns, now.earliest_ns, now.latest_ns);
    format!("{times} {} {}", now.status as u32, id.0)
}

fn race(clock: &Clock, count: i64) -> Result<String, Error> {
    let (mut torn, mut news, mut last) = (0, 0, FleetId(0));
    for _ in 0..count {
        let (now, id) = clock.now_fleet()?;
        let inside = now.earliest_ns < now.time_ns && now.time_ns < now.latest_ns;
        let seconds = (now.latest_ns - now.earliest_ns) / 1_000_000_000;
        torn += u64::from(!inside || seconds != id.0 as i64);
        news += u64::from(id != last);
        last = id;
    }
    Ok(format!("{torn} {news}"))
}

fn cost(count: i64, read: impl Fn() -> Result<(Reading, FleetId), Error>) -> Result<String, Error> {
    let (start, mut sum) = (Instant::now(), 0i64);
    for _ in 0..count {
        let (now, id) = read()?;
        let times = now.time_ns ^ now.earliest_ns ^ now.latest_ns;
        sum = sum.wrapping_add(times ^ now.status as i64 ^ id.0 as i64);
    }
    // SAFETY: it reads a local variable, so that the compiler must work that out.
    unsafe { std::ptr::read_volatile(&sum) };
    Ok(start.elapsed().as_nanos().to_string())
}

fn serve(clock: &Clock, line: &str) -> Result<String, Error> {
    let words: Vec<&str> = line.split(' ').chain(["0"; 3]).collect();
    let (ns, id) = (
        words[1].parse().unwrap(),
        FleetId(words[2].parse().unwrap()),
    );
    let timeout = Some(Duration::from_nanos(words[3].parse().unwrap()));
    let utc = || Ok((clock.now()?, FleetId(0)));
    let nanos = |left: Duration| left.as_nanos().to_string();
    let ok = |()| "ok".to_string();
    match (words[0], id.0) {
        ("now", _) => utc().map(text),
        ("fleet", _) => clock.now_fleet().map(text),
        ("left", 0) => clock.time_until_past(ns).map(nanos),
        ("left", _) => clock.time_until_past_fleet(ns, id).map(nanos),
        ("wait", 0) => clock.wait_until_past(ns, timeout).map(ok),
        ("wait", _) => clock.wait_until_past_fleet(ns, id, timeout).map(ok),
        ("race", _) => race(clock, ns),
        ("cost", 0) => cost(ns, utc),
        ("cost", _) => cost(ns, || clock.now_fleet()),
        _ => panic!("unknown command: {line}"),
    }
}

fn main() {
    let run_dir = std::env::args_os().nth(1);
    let clock = match run_dir.map_or_else(Clock::open, Clock::open_in) {
        Ok(clock) => clock,
        Err(error) if error.kind() == ErrorKind::NotFound => return println!("ENOENT"),
        Err(error) if error.raw_os_error() == Some(EPROTO) => return println!("EPROTO"),
        Err(error) => panic!("{error}"),
    };
    println!("ok");
    for line in stdin().lines() {
        match serve(&clock, &line.unwrap()) {
            Ok(answer) => println!("{answer}"),
            Err(Error::NoTime) => println!("ENODATA"),
            Err(Error::FleetChanged) => println!("ESTALE"),
            Err(Error::TimedOut) => println!("ETIMEDOUT"),
        }
    }
}
