// SPDX-License-Identifier: MIT OR GPL-2.0
package meshclock;

/**
 * The time and its bound, in nanoseconds since 1970.
 *
 * @param timeNs the best estimate
 * @param earliestNs true time is not before this
 * @param latestNs nor after this
 * @param status how the reading was come by
 * @param fleetId 0 for UTC; only readings of fleet time with the same id are ordered
 */
public record Reading(long timeNs, long earliestNs, long latestNs, Status status, long fleetId) {}
