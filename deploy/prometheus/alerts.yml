# Each alert has an entry in the runbook, and a test in alerts.test.yml.
# A rule on ies_alarms tells of what the operator's page shows, with the same severity.
groups:
  - name: ies-daemon
    rules:
      - alert: IesDaemonDown
        # A pod that is gone has no `up` at all, so look for any site of the past day.
        expr: |
          group by (site) (last_over_time(up{job="ies-dispatch"}[1d]))
          unless on (site) up{job="ies-dispatch"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The daemon does not answer.
          runbook: docs/monitoring.md#iesdaemondown
      - alert: IesNothingScraped
        expr: absent(up{job="ies-dispatch"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus knows of no daemon.
          runbook: docs/monitoring.md#iesnothingscraped
      - alert: IesNotCommanding
        expr: ies_alarms{kind="not_commanding"} > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No valid setpoints are out.
          runbook: docs/monitoring.md#iesnotcommanding
      - alert: IesBrokerDisconnected
        expr: ies_alarms{kind="broker_lost"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The daemon is not connected to the broker.
          runbook: docs/monitoring.md#iesbrokerdisconnected
      - alert: IesBrokerReconnecting
        # Each gap may be too short for IesBrokerDisconnected, or even for a scrape.
        expr: increase(ies_broker_connections_total[1h]) > 2.5
        labels: {severity: warning}
        annotations:
          summary: The daemon has reconnected to the broker three times or more in an hour.
          runbook: docs/monitoring.md#iesbrokerreconnecting
      - alert: IesMessageTooLarge
        expr: ies_message_too_large == 1 and on (site) ies_alarms{kind="message_too_large"} > 0
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.topic }} message is too large for the broker."
          runbook: docs/monitoring.md#iesmessagetoolarge
      - alert: IesPublishDenied
        expr: increase(ies_publishes_denied_total[30m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The broker refuses the daemon's messages.
          runbook: docs/monitoring.md#iespublishdenied
      - alert: IesRestarting
        expr: changes(ies_process_start_time_seconds[1h]) >= 3
        labels: {severity: warning}
        annotations:
          summary: The daemon has started three times or more in an hour.
          runbook: docs/monitoring.md#iesrestarting
      - alert: IesReloadRefused
        expr: ies_alarms{kind="reload_refused"} > 0
        labels: {severity: warning}
        annotations:
          summary: A reload was refused, and the old settings hold.
          runbook: docs/monitoring.md#iesreloadrefused
      - alert: IesStoreFailing
        expr: ies_alarms{kind="store_failing"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The store cannot be written.
          runbook: docs/monitoring.md#iesstorefailing
      - alert: IesStoreDamaged
        expr: ies_alarms{kind="store_damaged"} > 0
        labels: {severity: warning}
        annotations:
          summary: A damaged store was set aside.
          runbook: docs/monitoring.md#iesstoredamaged
      - alert: IesClockJumped
        expr: increase(ies_clock_jumps_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: The machine's clock was set.
          runbook: docs/monitoring.md#iesclockjumped

  - name: ies-cycles
    rules:
      - alert: IesOnFallback
        expr: ies_alarms{kind="fallback"} > 0
        labels: {severity: warning}
        annotations:
          summary: Setpoints come from an older plan.
          runbook: docs/monitoring.md#iesonfallback
      - alert: IesShadowWithoutPlan
        expr: ies_alarms{kind="no_plan"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A daemon in shadow mode makes no plans.
          runbook: docs/monitoring.md#iesshadowwithoutplan
      - alert: IesSolvesFailing
        expr: increase(ies_solve_failures_total[2h]) > 1.5
        labels: {severity: warning}
        annotations:
          summary: "Solves keep failing ({{ $labels.reason }})."
          runbook: docs/monitoring.md#iessolvesfailing
      - alert: IesCyclesSlow
        expr: ies_last_cycle_duration_seconds > 0.5 * ies_cycle_deadline_seconds
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Cycles take over half of their deadline.
          runbook: docs/monitoring.md#iescyclesslow

  - name: ies-data
    rules:
      - alert: IesTelemetrySilent
        expr: ies_alarms{kind="no_data"} > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Most or all measurements are lost.
          runbook: docs/monitoring.md#iestelemetrysilent
      - alert: IesTagsFaulty
        expr: ies_alarms{kind="tags_faulty"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Tags are stale or implausible.
          runbook: docs/monitoring.md#iestagsfaulty
      - alert: IesSamplesRefused
        expr: increase(ies_refusals_total{reason!="bad_quality"}[20m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Messages keep being refused ({{ $labels.reason }})."
          runbook: docs/monitoring.md#iessamplesrefused
      - alert: IesForecastsStopped
        # Tags that never had a feed are not at fault.
        expr: ies_notices{kind="forecast_made"} > min_over_time(ies_notices{kind="forecast_made"}[7d])
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Forecasts that used to arrive have run out.
          runbook: docs/monitoring.md#iesforecastsstopped
      - alert: IesNetworkUnobservable
        expr: ies_alarms{kind="unobservable"} > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: No sensor tells the state of a part of a network.
          runbook: docs/monitoring.md#iesnetworkunobservable
      - alert: IesOrderRefused
        expr: increase(ies_orders_total{result!="accepted"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "An operator's {{ $labels.kind }} was {{ $labels.result }}."
          runbook: docs/monitoring.md#iesorderrefused

  - name: ies-plant
    rules:
      - alert: IesLimitExceeded
        expr: ies_alarms{kind="estimate_beyond_limit"} > 0
        for: 20m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} unmeasured point(s) are estimated to be beyond a limit."
          runbook: docs/monitoring.md#ieslimitexceeded
      - alert: IesReadingBeyondLimit
        expr: ies_reading_beyond_limit and on (site) ies_alarms{kind="beyond_limit"} > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.tag }} reads {{ $value }} {{ $labels.unit }}, beyond its {{ $labels.side }}."
          runbook: docs/monitoring.md#iesreadingbeyondlimit
      - alert: IesMeterOutvoted
        expr: ies_alarms{kind="outlier"} > 0
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: A measurement is not believed.
          runbook: docs/monitoring.md#iesmeteroutvoted
      - alert: IesPowerUnbalanced
        expr: ies_alarms{kind="unbalanced"} > 0
        labels: {severity: critical}
        annotations:
          summary: The plan cannot balance power at some time.
          runbook: docs/monitoring.md#iespowerunbalanced
      - alert: IesDemandUnserved
        expr: ies_alarms{kind="unserved"} > 0
        labels: {severity: critical}
        annotations:
          summary: The plan leaves demand unserved at some time.
          runbook: docs/monitoring.md#iesdemandunserved
      - alert: IesLimitGivesWay
        expr: ies_alarms{kind="limit_gives_way"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The plan breaks {{ $value }} limit(s)."
          runbook: docs/monitoring.md#ieslimitgivesway
      - alert: IesUnitTripped
        expr: ies_alarms{kind="tripped"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} unit(s) have tripped."
          runbook: docs/monitoring.md#iesunittripped
      - alert: IesUnitOffSetpoint
        expr: ies_alarms{kind="off_setpoint"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A unit is missing its setpoints.
          runbook: docs/monitoring.md#iesunitoffsetpoint
      - alert: IesUnitNotFollowing
        expr: ies_alarms{kind="not_following"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} unit(s) do not follow their setpoints."
          runbook: docs/monitoring.md#iesunitnotfollowing
      - alert: IesUnitFailedToStart
        expr: ies_alarms{kind="failed_start"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} unit(s) failed to start."
          runbook: docs/monitoring.md#iesunitfailedtostart
      - alert: IesNetworkCutOff
        expr: ies_alarms{kind="cut_off"} > 0
        labels: {severity: critical}
        annotations:
          summary: Switching has cut off a part of a network.
          runbook: docs/monitoring.md#iesnetworkcutoff

  - name: ies-scada
    rules:
      - alert: IesSetpointUnconfirmed
        expr: ies_setpoint_unconfirmed == 1 and on (site) ies_alarms{kind="setpoint_unconfirmed"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The setpoint for {{ $labels.tag }} is not reaching its unit."
          runbook: docs/monitoring.md#iessetpointunconfirmed
      - alert: IesEdgeNodeOffline
        expr: ies_sparkplug_node_online == 0 and on (site) ies_alarms{kind="node_offline"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The Sparkplug node {{ $labels.node }} is offline."
          runbook: docs/monitoring.md#iesedgenodeoffline
