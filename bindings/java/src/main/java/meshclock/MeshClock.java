// SPDX-License-Identifier: MIT OR GPL-2.0
package meshclock;

import java.io.IOException;
import java.lang.ref.Cleaner;
import java.lang.ref.Reference;
import java.nio.charset.Charset;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;

/**
 * The clock that meshclockd publishes. Times are nanoseconds since 1970.
 *
 * <p>Open one and keep it: threads may share it, and it carries on through the agent's restarts. It
 * is unmapped once it is unreachable, and so never under a call in another thread.
 */
public final class MeshClock {
    private static final Cleaner CLEANER = Cleaner.create();
    /** A wait looks this often for an interrupt. */
    private static final long LONGEST_SLEEP_NS = 50_000_000;

    private final long handle;

    private MeshClock(long handle) {
        this.handle = handle;
        CLEANER.register(this, () -> Native.close(handle));
    }

    /**
     * Maps the clock in $MESHCLOCK_RUN_DIR, or else in /run/meshclock.
     *
     * @throws NoSuchFileException where no agent has run
     */
    public static MeshClock open() throws IOException {
        return open(null, "the default run folder");
    }

    /** The same, in the given run folder. */
    public static MeshClock open(Path runDir) throws IOException {
        Charset names = Charset.forName(System.getProperty("native.encoding"));
        return open((runDir + "\0").getBytes(names), runDir.toString());
    }

    private static MeshClock open(byte[] runDir, String name) throws IOException {
        long[] handle = new long[1];
        int errno = -Native.open(runDir, handle);
        return switch (errno) {
            case 0 -> new MeshClock(handle[0]);
            case Native.ENOENT -> throw new NoSuchFileException(
                    name, null, "it has no page; start meshclockd");
            case Native.EPROTO -> throw new IOException(
                    name + ": the page is damaged or of another version; restart meshclockd");
            default -> throw new IOException(name + ": cannot map the page: errno " + errno);
        };
    }

    /** Reads UTC. */
    public Reading now() throws NoTimeException {
        return read(false);
    }

    /**
     * Reads fleet time, and never gives UTC in its place. If a reading A on any host ends before a
     * reading B on any host begins, and both have the same id, A's earliest is at most B's latest.
     */
    public Reading nowFleet() throws NoTimeException {
        return read(true);
    }

    /**
     * Zero if true time is certainly after {@code ns}, and otherwise about how long that will take.
     * It never blocks: schedule a task for then, and ask again until it is zero.
     */
    public Duration timeUntilPast(long ns) throws NoTimeException {
        return Duration.ofNanos(check(left(false, ns, 0)));
    }

    /** The same, in the fleet time that has the given id. */
    public Duration timeUntilPastFleet(long ns, long fleetId)
            throws NoTimeException, FleetChangedException {
        return Duration.ofNanos(checkFleet(left(true, ns, fleetId)));
    }

    /**
     * Commit-wait: blocks the thread until true time is certainly after {@code ns}. It sleeps, but
     * spins for the last 100 microseconds.
     */
    public void waitUntilPast(long ns, Duration timeout)
            throws NoTimeException, TimeoutException, InterruptedException {
        check(await(false, ns, 0, timeout));
    }

    /** The same, in the fleet time that has the given id. */
    public void waitUntilPastFleet(long ns, long fleetId, Duration timeout)
            throws NoTimeException, FleetChangedException, TimeoutException, InterruptedException {
        checkFleet(await(true, ns, fleetId, timeout));
    }

    private Reading read(boolean fleet) throws NoTimeException {
        long[] fields = new long[Native.FIELDS];
        int result = Native.now(handle, fleet, fields);
        Reference.reachabilityFence(this);
        check(result);
        Status status = fields[3] == 1 ? Status.SYNCHRONIZED : Status.HOLDOVER;
        return new Reading(fields[0], fields[1], fields[2], status, fields[4]);
    }

    private long left(boolean fleet, long ns, long fleetId) {
        long result = Native.timeUntilPast(handle, fleet, ns, fleetId);
        Reference.reachabilityFence(this);
        return result;
    }

    /** Returns 0, or a negated errno. */
    private long await(boolean fleet, long ns, long fleetId, Duration timeout)
            throws TimeoutException, InterruptedException {
        long start = System.nanoTime();
        long limit = Math.max(0, TimeUnit.NANOSECONDS.convert(timeout));
        long left;
        while ((left = left(fleet, ns, fleetId)) > 0) {
            long allowed = limit - (System.nanoTime() - start);
            if (Thread.interrupted()) {
                throw new InterruptedException();
            }
            if (allowed <= 0) {
                throw new TimeoutException("the time had not certainly passed at the timeout");
            }
            Native.block(handle, fleet, ns, Math.min(allowed, LONGEST_SLEEP_NS));
        }
        return left;
    }

    private static long check(long result) throws NoTimeException {
        if (result < 0) {
            throw new NoTimeException();
        }
        return result;
    }

    private static long checkFleet(long result) throws NoTimeException, FleetChangedException {
        if (result == -Native.ESTALE) {
            throw new FleetChangedException();
        }
        return check(result);
    }
}
