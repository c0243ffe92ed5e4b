# SPDX-License-Identifier: MIT OR GPL-2.0
# Prometheus alert rules. Set the job's name and the limits in seconds to suit your fleet.
groups:
  - name: meshclock
    rules:
      - alert: MeshclockDown
        expr: up{job="meshclock"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "meshclockd on {{ $labels.instance }} does not answer."

      - alert: MeshclockUnsynchronized
        expr: meshclock_status{status="unsynchronized"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no time. Run `meshclock sources` there."

      - alert: MeshclockHoldover
        expr: meshclock_status{status="holdover"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} reaches no reference, and its bound is growing."

      - alert: MeshclockBoundWide
        expr: meshclock_bound_seconds > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} may be {{ $value | humanizeDuration }} from true time."

      - alert: MeshclockSystemClockOff
        expr: abs(meshclock_system_offset_seconds) > 0.01 and meshclock_steering == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The system clock of {{ $labels.instance }} does not follow. Run `meshclock doctor` there."

      # The state is left out of these three, so that a change between bad ones does not restart the wait.
      - alert: MeshclockSourceLost
        expr: max without (state, kind, authentication) (meshclock_source_info{state=~"unresolved|unreachable|refused"})
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets no time from {{ $labels.source }}."

      - alert: MeshclockSourceUnusable
        expr: max without (reason, explanation) (meshclock_source_reason{reason=~"rate_limited|wrong_origin|bad_timestamps|max_distance"})
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use the replies of {{ $labels.source }}. Run `meshclock sources` there."

      - alert: MeshclockSourceDisbelieved
        expr: max without (state, kind, authentication) (meshclock_source_info{state=~"falseticker|jumped|disputed"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not believe {{ $labels.source }}."

      # Anyone can send a bad packet, so this counts only those that claim to be a source's replies.
      - alert: MeshclockAuthenticationFailing
        expr: increase(meshclock_source_authentication_failures_total[20m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Replies from {{ $labels.source }} to {{ $labels.instance }} fail authentication."

      - alert: MeshclockLeapListExpired
        expr: meshclock_leap_list_expiry_timestamp_seconds < time()
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "The list of leap seconds on {{ $labels.instance }} has expired. Update tzdata."
