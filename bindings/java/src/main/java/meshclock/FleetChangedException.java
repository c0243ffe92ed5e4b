// SPDX-License-Identifier: MIT OR GPL-2.0
package meshclock;

/** The fleet id is not the one that was asked for. */
public final class FleetChangedException extends Exception {
    private static final long serialVersionUID = 1;

    FleetChangedException() {
        super("the fleet id has changed; take a new reading");
    }
}
