// SPDX-License-Identifier: MIT OR GPL-2.0
//! Prints the time, and then commits in fleet time.

use std::time::Duration;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let clock = meshclock::Clock::open()?;
    let now = clock.now()?;
    println!(
        "{} is within {} and {}",
        now.time_ns, now.earliest_ns, now.latest_ns
    );

    let (commit, id) = clock.now_fleet()?;
    // Write and replicate the commit here, since that time counts towards the wait.
    clock.wait_until_past_fleet(commit.latest_ns, id, Some(Duration::from_secs(1)))?;
    println!("committed at {} in {:016x}", commit.latest_ns, id.0);
    Ok(())
}
