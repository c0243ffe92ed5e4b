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

      - alert: MeshclockBoundTargetMissed
        expr: max without (obstacle) (meshclock_bound_target_met) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} misses its bound_target. Run `meshclock status` there."

      - alert: MeshclockDriftUnderstated
        expr: meshclock_rate_change_seen_ratio > meshclock_max_drift_ratio
        labels: {severity: warning}
        annotations:
          summary: "The counter of {{ $labels.instance }} has drifted by more than max_drift_ppm allows."

      - alert: MeshclockFleetTimeLost
        expr: meshclock_fleet_status{status="synchronized"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} hears no majority of the anchors, so commits wait long or fail."

      - alert: MeshclockFleetBoundWide
        expr: meshclock_fleet_bound_seconds > 0.005
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The fleet bound of {{ $labels.instance }} is {{ $value | humanizeDuration }}."

      - alert: MeshclockFleetProblem
        expr: meshclock_fleet_problem{problem!~"anchor_missing|no_majority"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has the fleet problem {{ $labels.problem }}. Run `meshclock status` there."

      # One alert for each anchor, and not one for each host that misses it.
      - alert: MeshclockAnchorMissing
        expr: avg without (instance) (meshclock_fleet_anchor_heard) < 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Most hosts do not hear the anchor {{ $labels.anchor }}."

      # The agent's own verdict allows for a smear. The rest is for agents that list no problems.
      - alert: MeshclockSystemClockOff
        expr: >
          max without (problem, level, source) (meshclock_problem{problem="system_clock_off"})
          or (abs(meshclock_system_offset_seconds) > 0.01 and meshclock_steering == 1
              unless ignoring (level) meshclock_problems)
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
        expr: max without (state, kind, authentication) (meshclock_source_info{state="unsynchronized"})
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

      - alert: MeshclockLinkAsymmetric
        expr: >
          max without (address) (abs(meshclock_source_asymmetry_seconds))
          and ignoring (problem, level) meshclock_problem{problem="asymmetric_link"}
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The two ways between {{ $labels.instance }} and {{ $labels.source }} seem to differ by {{ $value | humanizeDuration }}. Run `meshclock mesh`."

      # Every problem in the agent's list that no alert above reports, so a new one needs no new rule.
      # no_sources, no_majority and anchor_missing are left out only while another alert covers them.
      - alert: MeshclockProblem
        expr: >
          meshclock_problem{
            problem!~"unsynchronized|holdover|bound_target_missed|drift_understated|system_clock_off",
            problem!~"source_lost|source_unusable|source_disbelieved|asymmetric_link",
            problem!~"leap_list_expired|fleet_time_lost"}
          unless ignoring (level, source) meshclock_fleet_problem{problem!~"anchor_missing|no_majority"}
          unless (meshclock_problem{problem="no_sources"}
                  and on (job, instance) meshclock_status{status="synchronized"} == 0)
          unless (meshclock_problem{problem="no_majority"}
                  and on (job, instance) meshclock_fleet_status{status="synchronized"} == 0)
          unless (meshclock_problem{problem="anchor_missing"} unless on (job, instance) (
                    meshclock_fleet_anchor_heard == 0
                    and ignoring (instance) avg without (instance) (meshclock_fleet_anchor_heard) >= 0.5))
        for: 15m
        labels:
          severity: '{{ if eq $labels.level "failure" }}critical{{ else if eq $labels.level "note" }}info{{ else }}warning{{ end }}'
        annotations:
          summary: "{{ $labels.instance }} has the problem {{ $labels.problem }}. Run `meshclock status` there."
