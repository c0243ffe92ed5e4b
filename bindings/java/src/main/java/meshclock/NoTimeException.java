// SPDX-License-Identifier: MIT OR GPL-2.0
package meshclock;

/** The clock is unsynchronized, or this host has no fleet time. */
public final class NoTimeException extends Exception {
    private static final long serialVersionUID = 1;

    NoTimeException() {
        super("there is no time to give; see `meshclock status`");
    }
}
