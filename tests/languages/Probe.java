// SPDX-License-Identifier: MIT OR GPL-2.0
import java.io.IOException;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Scanner;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import meshclock.FleetChangedException;
import meshclock.MeshClock;
import meshclock.NoTimeException;
import meshclock.Reading;
import meshclock.Status;

/** Java's probe. probe.c describes the commands. "interrupted" is a wait that is interrupted. */
public class Probe {
    static MeshClock clock;
    static volatile long sink;

    static String text(Reading now) {
        return now.timeNs() + " " + now.earliestNs() + " " + now.latestNs()
                + (now.status() == Status.SYNCHRONIZED ? " 1 " : " 2 ")
                + Long.toUnsignedString(now.fleetId());
    }

    static String race(long count) throws NoTimeException {
        long torn = 0;
        long news = 0;
        for (long last = 0; count > 0; count--) {
            Reading now = clock.nowFleet();
            boolean whole = now.earliestNs() < now.timeNs() && now.timeNs() < now.latestNs()
                    && (now.latestNs() - now.earliestNs()) / 1_000_000_000 == now.fleetId();
            torn += whole ? 0 : 1;
            news += now.fleetId() == last ? 0 : 1;
            last = now.fleetId();
        }
        return torn + " " + news;
    }

    static long cost(long count, boolean fleet) throws NoTimeException {
        long start = System.nanoTime();
        long sum = 0;
        for (long i = 0; i < count; i++) {
            Reading now = fleet ? clock.nowFleet() : clock.now();
            sum += now.timeNs() ^ now.earliestNs() ^ now.latestNs() ^ now.status().ordinal();
        }
        sink = sum;
        return System.nanoTime() - start;
    }

    static String await(long ns, long id, Duration timeout) throws Exception {
        if (id == 0) {
            clock.waitUntilPast(ns, timeout);
        } else {
            clock.waitUntilPastFleet(ns, id, timeout);
        }
        return "ok";
    }

    static Object serve(String[] words) throws Exception {
        long ns = Long.parseLong(words[1]);
        long id = Long.parseUnsignedLong(words[2]);
        Duration timeout = Duration.ofNanos(Long.parseLong(words[3]));
        return switch (words[0]) {
            case "now" -> text(clock.now());
            case "fleet" -> text(clock.nowFleet());
            case "left" ->
                (id == 0 ? clock.timeUntilPast(ns) : clock.timeUntilPastFleet(ns, id)).toNanos();
            case "wait" -> await(ns, id, timeout);
            case "interrupted" -> {
                CompletableFuture.delayedExecutor(100, TimeUnit.MILLISECONDS)
                        .execute(Thread.currentThread()::interrupt);
                yield await(ns, id, timeout);
            }
            case "race" -> race(ns);
            case "cost" -> cost(ns, id != 0);
            default -> throw new IllegalArgumentException(words[0]);
        };
    }

    public static void main(String[] arguments) throws Exception {
        try {
            clock = arguments.length > 0 ? MeshClock.open(Path.of(arguments[0])) : MeshClock.open();
        } catch (NoSuchFileException error) {
            System.out.println("ENOENT");
            return;
        } catch (IOException error) {
            System.out.println(error.getMessage().contains("damaged") ? "EPROTO" : error);
            return;
        }
        System.out.println("ok");
        for (Scanner lines = new Scanner(System.in); lines.hasNextLine(); ) {
            try {
                System.out.println(serve((lines.nextLine() + " 0 0 0").split(" ")));
            } catch (NoTimeException error) {
                System.out.println("ENODATA");
            } catch (FleetChangedException error) {
                System.out.println("ESTALE");
            } catch (TimeoutException error) {
                System.out.println("ETIMEDOUT");
            } catch (InterruptedException error) {
                System.out.println("EINTR");
            }
        }
    }
}
