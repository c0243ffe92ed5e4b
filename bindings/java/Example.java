// SPDX-License-Identifier: MIT OR GPL-2.0
import java.time.Duration;
import meshclock.MeshClock;
import meshclock.Reading;

/** Prints the time, and then commits in fleet time. */
public class Example {
    public static void main(String[] arguments) throws Exception {
        MeshClock clock = MeshClock.open();
        Reading now = clock.now();
        System.out.printf("%d is within %d and %d%n", now.timeNs(), now.earliestNs(), now.latestNs());

        Reading commit = clock.nowFleet();
        // Write and replicate the commit here, since that time counts towards the wait.
        clock.waitUntilPastFleet(commit.latestNs(), commit.fleetId(), Duration.ofSeconds(1));
        System.out.printf("committed at %d in %016x%n", commit.latestNs(), commit.fleetId());
    }
}
