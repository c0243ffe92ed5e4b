// SPDX-License-Identifier: MIT OR GPL-2.0
package meshclock;

/** How a reading was come by. Where C says "unsynchronized", Java throws NoTimeException. */
public enum Status {
    /** A reference is in reach. */
    SYNCHRONIZED,
    /** None is, or the agent has stopped. The bound still holds, and grows. */
    HOLDOVER
}
