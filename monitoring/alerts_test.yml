# SPDX-License-Identifier: MIT OR GPL-2.0
# For `promtool test rules`. In most tests, instance a has the fault; b is sound, or soon recovers.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: an agent that is down is reported, and a restart is not
    interval: 1m
    input_series:
      - {series: 'up{job="meshclock", instance="a"}', values: 0x10}
      - {series: 'up{job="meshclock", instance="b"}', values: 1x8 0 0}
      - {series: 'up{job="other", instance="b"}', values: 0x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: MeshclockDown
        exp_alerts:
          - exp_labels: {severity: critical, job: meshclock, instance: a}
            exp_annotations: {summary: meshclockd on a does not answer.}

  - name: a lasting lack of time or of a reference is reported
    interval: 1m
    input_series:
      - {series: 'meshclock_status{status="unsynchronized", instance="a"}', values: 1x9 0x20}
      - {series: 'meshclock_status{status="holdover", instance="a"}', values: 0x9 1x20}
      - {series: 'meshclock_status{status="unsynchronized", instance="b"}', values: 0x7 1 1 0x20}
      - {series: 'meshclock_status{status="holdover", instance="b"}', values: 0x20 1x9}
      - {series: 'meshclock_status{status="synchronized", instance="c"}', values: 1x30}
    alert_rule_test:
      - eval_time: 9m
        alertname: MeshclockUnsynchronized
        exp_alerts:
          - exp_labels: {severity: critical, status: unsynchronized, instance: a}
            exp_annotations: {summary: a has no time. Run `meshclock sources` there.}
      - eval_time: 30m
        alertname: MeshclockHoldover
        exp_alerts:
          - exp_labels: {severity: warning, status: holdover, instance: a}
            exp_annotations: {summary: "a reaches no reference, and its bound is growing."}

  - name: a wide bound is reported
    interval: 1m
    input_series:
      - {series: 'meshclock_bound_seconds{instance="a"}', values: 0.25x15}
      - {series: 'meshclock_bound_seconds{instance="b"}', values: 0.03x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: MeshclockBoundWide
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a may be 250ms from true time.}

  - name: a system clock that is off is reported only where it is steered
    interval: 1m
    input_series:
      - {series: 'meshclock_system_offset_seconds{instance="a"}', values: -0.5x20}
      - {series: 'meshclock_steering{instance="a"}', values: 1x20}
      - {series: 'meshclock_system_offset_seconds{instance="b"}', values: -0.5x20}
      - {series: 'meshclock_steering{instance="b"}', values: 0x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: MeshclockSystemClockOff
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The system clock of a does not follow. Run `meshclock doctor` there.

  - name: a source is reported though it moves between bad states
    interval: 1m
    input_series:
      - {series: 'meshclock_source_info{instance="a", source="s", state="unreachable"}', values: 1x19 stale}
      - {series: 'meshclock_source_info{instance="a", source="s", state="refused"}', values: _x20 1x15}
      - {series: 'meshclock_source_info{instance="a", source="t", state="jumped"}', values: _x22 1x7 stale}
      - {series: 'meshclock_source_info{instance="a", source="t", state="falseticker"}', values: _x30 1x5}
      - {series: 'meshclock_source_info{instance="b", source="s", state="upstream"}', values: 1x35}
      - {series: 'meshclock_source_info{instance="a", source="u", state="unsynchronized"}', values: 1x35}
    alert_rule_test:
      - eval_time: 35m
        alertname: MeshclockSourceUnusable
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: u}
            exp_annotations: {summary: a cannot use the replies of u. Run `meshclock sources` there.}
      - eval_time: 35m
        alertname: MeshclockSourceLost
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: s}
            exp_annotations: {summary: a gets no time from s.}
      - eval_time: 35m
        alertname: MeshclockSourceDisbelieved
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: t}
            exp_annotations: {summary: a does not believe t.}

  - name: lasting failures of authentication are reported, and one is not
    interval: 1m
    input_series:
      - {series: 'meshclock_source_authentication_failures_total{instance="a", source="s"}', values: 0+1x40}
      - {series: 'meshclock_source_authentication_failures_total{instance="b", source="s"}', values: 0x4 1x35}
    alert_rule_test:
      - eval_time: 40m
        alertname: MeshclockAuthenticationFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: s}
            exp_annotations: {summary: Replies from s to a fail authentication.}

  - name: an expired list of leap seconds is reported
    interval: 1m
    input_series:
      - {series: 'meshclock_leap_list_expiry_timestamp_seconds{instance="a"}', values: 60x70}
      - {series: 'meshclock_leap_list_expiry_timestamp_seconds{instance="b"}', values: 86400x70}
    alert_rule_test:
      - eval_time: 70m
        alertname: MeshclockLeapListExpired
        exp_alerts:
          - exp_labels: {severity: info, instance: a}
            exp_annotations: {summary: The list of leap seconds on a has expired. Update tzdata.}

  - name: a missed target and an understated drift are reported
    interval: 1m
    input_series:
      - {series: 'meshclock_bound_target_met{instance="a", obstacle="drift"}', values: 0x20}
      - {series: 'meshclock_bound_target_met{instance="b", obstacle="none"}', values: 1x20}
      - {series: 'meshclock_rate_change_seen_ratio{instance="a"}', values: 0.00002x20}
      - {series: 'meshclock_rate_change_seen_ratio{instance="b"}', values: 0.000002x20}
      - {series: 'meshclock_max_drift_ratio{instance="a"}', values: 0.000015x20}
      - {series: 'meshclock_max_drift_ratio{instance="b"}', values: 0.000015x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: MeshclockBoundTargetMissed
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a misses its bound_target. Run `meshclock status` there."}
      - eval_time: 20m
        alertname: MeshclockDriftUnderstated
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The counter of a has drifted by more than max_drift_ppm allows."}

  - name: faults of fleet time are reported, and a reboot of an anchor is not
    interval: 1m
    input_series:
      - {series: 'meshclock_fleet_status{status="synchronized", instance="a"}', values: 0x20}
      - {series: 'meshclock_fleet_status{status="synchronized", instance="b"}', values: 1x19 0}
      - {series: 'meshclock_fleet_bound_seconds{instance="a"}', values: 0.02x20}
      - {series: 'meshclock_fleet_bound_seconds{instance="b"}', values: 0.0002x20}
      - {series: 'meshclock_fleet_problem{problem="different_anchors", instance="a"}', values: 1x20}
      - {series: 'meshclock_fleet_problem{problem="anchor_missing", instance="b"}', values: 1x20}
      - {series: 'meshclock_fleet_anchor_heard{anchor="x", instance="a"}', values: 0x20}
      - {series: 'meshclock_fleet_anchor_heard{anchor="x", instance="b"}', values: 0x20}
      - {series: 'meshclock_fleet_anchor_heard{anchor="y", instance="b"}', values: 1x18 0 0}
    alert_rule_test:
      - eval_time: 20m
        alertname: MeshclockFleetTimeLost
        exp_alerts:
          - exp_labels: {severity: critical, status: synchronized, instance: a}
            exp_annotations: {summary: "a hears no majority of the anchors, so commits wait long or fail."}
      - eval_time: 20m
        alertname: MeshclockFleetBoundWide
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The fleet bound of a is 20ms."}
      - eval_time: 20m
        alertname: MeshclockFleetProblem
        exp_alerts:
          - exp_labels: {severity: warning, problem: different_anchors, instance: a}
            exp_annotations: {summary: "a has the fleet problem different_anchors. Run `meshclock status` there."}
      - eval_time: 20m
        alertname: MeshclockAnchorMissing
        exp_alerts:
          - exp_labels: {severity: warning, anchor: x}
            exp_annotations: {summary: "Most hosts do not hear the anchor x."}

  - name: an agent that lists its problems is believed about the system clock, so a smear is not reported
    interval: 1m
    input_series:
      - {series: 'meshclock_system_offset_seconds{instance="a"}', values: -0.4x20}
      - {series: 'meshclock_steering{instance="a"}', values: 1x20}
      - {series: 'meshclock_problems{instance="a", level="warning"}', values: 1x20}
      - {series: 'meshclock_system_offset_seconds{instance="b"}', values: -0.4x20}
      - {series: 'meshclock_steering{instance="b"}', values: 1x20}
      - {series: 'meshclock_problems{instance="b", level="warning"}', values: 0x20}
      - {series: 'meshclock_problem{instance="a", problem="system_clock_off", level="warning"}', values: 1x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: MeshclockSystemClockOff
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The system clock of a does not follow. Run `meshclock doctor` there.

  - name: a link that the agent finds asymmetric is reported with its size, and other links are not
    interval: 1m
    input_series:
      - {series: 'meshclock_source_asymmetry_seconds{instance="a", source="p", address="x"}', values: -0.002x20}
      - {series: 'meshclock_source_asymmetry_seconds{instance="a", source="s", address="y"}', values: 0.003x20}
      - {series: 'meshclock_problem{instance="a", problem="asymmetric_link", level="warning", source="p"}', values: 1x20}
      - {series: 'meshclock_source_asymmetry_seconds{instance="b", source="p", address="x"}', values: 0.002x20}
      - {series: 'meshclock_problem{instance="b", problem="asymmetric_link", level="warning", source="p"}', values: _x15 1x5}
    alert_rule_test:
      - eval_time: 20m
        alertname: MeshclockLinkAsymmetric
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: p}
            exp_annotations:
              summary: The two ways between a and p seem to differ by 2ms. Run `meshclock mesh`.

  - name: a lasting problem that has no alert of its own is reported, as gravely as the agent says
    interval: 1m
    input_series:
      - {series: 'meshclock_problem{instance="a", problem="reload_failed", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="restart_needed", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="few_sources", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="unsaved_changes", level="note"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="not_known_yet", level="failure"}', values: 1x20}
      - {series: 'meshclock_problem{instance="b", problem="reload_failed", level="warning"}', values: _x15 1x5}
    alert_rule_test:
      - eval_time: 20m
        alertname: MeshclockProblem
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, problem: reload_failed, level: warning}
            exp_annotations: {summary: a has the problem reload_failed. Run `meshclock status` there.}
          - exp_labels: {severity: warning, instance: a, problem: restart_needed, level: warning}
            exp_annotations: {summary: a has the problem restart_needed. Run `meshclock status` there.}
          - exp_labels: {severity: warning, instance: a, problem: few_sources, level: warning}
            exp_annotations: {summary: a has the problem few_sources. Run `meshclock status` there.}
          - exp_labels: {severity: info, instance: a, problem: unsaved_changes, level: note}
            exp_annotations: {summary: a has the problem unsaved_changes. Run `meshclock status` there.}
          - exp_labels: {severity: critical, instance: a, problem: not_known_yet, level: failure}
            exp_annotations: {summary: a has the problem not_known_yet. Run `meshclock status` there.}

  - name: a problem that has an alert of its own is not reported twice
    interval: 1m
    input_series:
      - {series: 'meshclock_problem{instance="a", problem="unsynchronized", level="failure"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="holdover", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="bound_target_missed", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="drift_understated", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="system_clock_off", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="source_lost", level="warning", source="s"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="source_unusable", level="warning", source="s"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="source_disbelieved", level="warning", source="s"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="asymmetric_link", level="warning", source="s"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="leap_list_expired", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="fleet_time_lost", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="rival_anchor", level="warning"}', values: 1x20}
      - {series: 'meshclock_fleet_problem{instance="a", problem="rival_anchor"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 20m, alertname: MeshclockProblem, exp_alerts: []}

  - name: a lack of sources or of a majority is reported until the status shows it
    interval: 1m
    input_series:
      - {series: 'meshclock_problem{instance="a", problem="no_sources", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="a", problem="no_majority", level="warning"}', values: 1x20}
      - {series: 'meshclock_status{instance="a", status="synchronized"}', values: 1x20}
      - {series: 'meshclock_fleet_status{instance="a", status="synchronized"}', values: 1x20}
      - {series: 'meshclock_problem{instance="b", problem="no_sources", level="warning"}', values: 1x20}
      - {series: 'meshclock_problem{instance="b", problem="no_majority", level="warning"}', values: 1x20}
      - {series: 'meshclock_status{instance="b", status="synchronized"}', values: 0x20}
      - {series: 'meshclock_fleet_status{instance="b", status="synchronized"}', values: 0x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: MeshclockProblem
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, problem: no_sources, level: warning}
            exp_annotations: {summary: a has the problem no_sources. Run `meshclock status` there.}
          - exp_labels: {severity: warning, instance: a, problem: no_majority, level: warning}
            exp_annotations: {summary: a has the problem no_majority. Run `meshclock status` there.}

  - name: a host that misses an anchor is reported only if most others hear that anchor
    interval: 1m
    input_series:
      - {series: 'meshclock_fleet_anchor_heard{instance="a", anchor="x"}', values: 0x20}
      - {series: 'meshclock_fleet_anchor_heard{instance="a", anchor="y"}', values: 0x20}
      - {series: 'meshclock_problem{instance="a", problem="anchor_missing", level="warning"}', values: 1x20}
      - {series: 'meshclock_fleet_anchor_heard{instance="b", anchor="x"}', values: 0x20}
      - {series: 'meshclock_fleet_anchor_heard{instance="b", anchor="y"}', values: 1x20}
      - {series: 'meshclock_problem{instance="b", problem="anchor_missing", level="warning"}', values: 1x20}
      - {series: 'meshclock_fleet_anchor_heard{instance="c", anchor="x"}', values: 0x20}
      - {series: 'meshclock_fleet_anchor_heard{instance="c", anchor="y"}', values: 1x20}
      - {series: 'meshclock_problem{instance="c", problem="anchor_missing", level="warning"}', values: 1x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: MeshclockProblem
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, problem: anchor_missing, level: warning}
            exp_annotations: {summary: a has the problem anchor_missing. Run `meshclock status` there.}
