# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon that is down or gone, but not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{site="down", job="ies-dispatch"}', values: 1x4 0x10}
      - {series: 'up{site="gone", job="ies-dispatch"}', values: 1x4 stale}
      - {series: 'up{site="restarted", job="ies-dispatch"}', values: 1x6 0 1x7}
    alert_rule_test:
      - {alertname: IesDaemonDown, eval_time: 6m, exp_alerts: []}
      - alertname: IesDaemonDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, site: down}
            exp_annotations:
              summary: The daemon does not answer.
              runbook: docs/monitoring.md#iesdaemondown
          - exp_labels: {severity: critical, site: gone}
            exp_annotations:
              summary: The daemon does not answer.
              runbook: docs/monitoring.md#iesdaemondown
      - {alertname: IesNothingScraped, eval_time: 8m, exp_alerts: []}

  - name: a job of another name
    interval: 1m
    input_series:
      - {series: 'up{site="a", job="other"}', values: 1x10}
    alert_rule_test:
      - alertname: IesNothingScraped
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: ies-dispatch}
            exp_annotations:
              summary: Prometheus knows of no daemon.
              runbook: docs/monitoring.md#iesnothingscraped

  - name: a broker that refuses
    interval: 1m
    input_series:
      - {series: 'ies_publishes_denied_total{site="a"}', values: 0x4 1x60}
    alert_rule_test:
      - alertname: IesPublishDenied
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, site: a}
            exp_annotations:
              summary: The broker refuses the daemon's messages.
              runbook: docs/monitoring.md#iespublishdenied
      - {alertname: IesPublishDenied, eval_time: 40m, exp_alerts: []}

  - name: a connection that keeps breaking, but not one that broke once
    interval: 1m
    input_series:
      - {series: 'ies_broker_connections_total{site="a"}', values: 1x70 2x14 3x14 4x80}
      - {series: 'ies_broker_connections_total{site="once"}', values: 1x70 2x110}
    alert_rule_test:
      - {alertname: IesBrokerReconnecting, eval_time: 95m, exp_alerts: []}
      - alertname: IesBrokerReconnecting
        eval_time: 105m
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations:
              summary: The daemon has reconnected to the broker three times or more in an hour.
              runbook: docs/monitoring.md#iesbrokerreconnecting
      - {alertname: IesBrokerReconnecting, eval_time: 170m, exp_alerts: []}

  - name: restarts, and a clock that is set
    interval: 1m
    input_series:
      - {series: 'ies_process_start_time_seconds{site="a"}', values: 0x4 300x4 600x4 900x4}
      - {series: 'ies_clock_jumps_total{site="a"}', values: 0x4 1x4}
    alert_rule_test:
      - {alertname: IesRestarting, eval_time: 12m, exp_alerts: []}
      - alertname: IesRestarting
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations:
              summary: The daemon has started three times or more in an hour.
              runbook: docs/monitoring.md#iesrestarting
      - {alertname: IesClockJumped, eval_time: 4m, exp_alerts: []}
      - alertname: IesClockJumped
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations:
              summary: The machine's clock was set.
              runbook: docs/monitoring.md#iesclockjumped

  - name: slow cycles, then one failed solve, then another
    interval: 1m
    input_series:
      - {series: 'ies_cycle_deadline_seconds{site="a"}', values: 48x130}
      - {series: 'ies_last_cycle_duration_seconds{site="a"}', values: 20x39 30x90}
      - {series: 'ies_solve_failures_total{site="a", reason="late"}', values: 0x99 1x14 2x15}
    alert_rule_test:
      - {alertname: IesCyclesSlow, eval_time: 60m, exp_alerts: []}
      - alertname: IesCyclesSlow
        eval_time: 71m
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations:
              summary: Cycles take over half of their deadline.
              runbook: docs/monitoring.md#iescyclesslow
      - {alertname: IesSolvesFailing, eval_time: 110m, exp_alerts: []}
      - alertname: IesSolvesFailing
        eval_time: 120m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, reason: late}
            exp_annotations:
              summary: Solves keep failing (late).
              runbook: docs/monitoring.md#iessolvesfailing

  - name: refusals that go on, but not a single one or those the source flags
    interval: 1m
    input_series:
      - {series: 'ies_refusals_total{site="a", reason="bad_unit"}', values: 0+1x40}
      - {series: 'ies_refusals_total{site="a", reason="malformed"}', values: 0 1x40}
      - {series: 'ies_refusals_total{site="a", reason="bad_quality"}', values: 0+1x40}
    alert_rule_test:
      - alertname: IesSamplesRefused
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, reason: bad_unit}
            exp_annotations:
              summary: Messages keep being refused (bad_unit).
              runbook: docs/monitoring.md#iessamplesrefused

  - name: a forecast feed that stops, but not a site without one
    interval: 1m
    input_series:
      - {series: 'ies_notices{site="a", kind="forecast_made"}', values: 1x9 3x40}
      - {series: 'ies_notices{site="b", kind="forecast_made"}', values: 3x50}
    alert_rule_test:
      - {alertname: IesForecastsStopped, eval_time: 35m, exp_alerts: []}
      - alertname: IesForecastsStopped
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: forecast_made}
            exp_annotations:
              summary: Forecasts that used to arrive have run out.
              runbook: docs/monitoring.md#iesforecastsstopped

  - name: a refused order
    interval: 1m
    input_series:
      - {series: 'ies_orders_total{site="a", kind="control", result="accepted"}', values: 0+1x9}
      - {series: 'ies_orders_total{site="a", kind="control", result="refused"}', values: 0x4 1x4}
    alert_rule_test:
      - {alertname: IesOrderRefused, eval_time: 4m, exp_alerts: []}
      - alertname: IesOrderRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: control, result: refused}
            exp_annotations:
              summary: An operator's control was refused.
              runbook: docs/monitoring.md#iesorderrefused

  - name: each kind of alarm, which stands from the fifth minute and calls after its wait
    interval: 1m
    input_series:
      - {series: 'ies_alarms{site="a", kind="not_commanding"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="broker_lost"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="message_too_large"}', values: 0x4 1x70}
      - {series: 'ies_message_too_large{site="a", topic="plan"}', values: 1x75}
      - {series: 'ies_alarms{site="a", kind="reload_refused"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="store_failing"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="store_damaged"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="fallback"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="no_plan"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="no_data"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="tags_faulty"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="unobservable"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="estimate_beyond_limit"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="beyond_limit"}', values: 0x4 1x70}
      - {series: 'ies_reading_beyond_limit{site="a", tag="north.temperature", side="max", unit="°C"}', values: 125x75}
      - {series: 'ies_alarms{site="a", kind="outlier"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="unbalanced"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="unserved"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="limit_gives_way"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="tripped"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="off_setpoint"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="not_following"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="failed_start"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="cut_off"}', values: 0x4 1x70}
      - {series: 'ies_alarms{site="a", kind="setpoint_unconfirmed"}', values: 0x4 1x70}
      - {series: 'ies_setpoint_unconfirmed{site="a", tag="chp.power"}', values: 1x75}
      - {series: 'ies_alarms{site="a", kind="node_offline"}', values: 0x4 1x70}
      - {series: 'ies_sparkplug_node_online{site="a", node="Harbour/Edge1"}', values: 0x75}
    alert_rule_test:
      - {alertname: IesNotCommanding, eval_time: 7m, exp_alerts: []}
      - alertname: IesNotCommanding
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: not_commanding}
            exp_annotations:
              summary: No valid setpoints are out.
              runbook: docs/monitoring.md#iesnotcommanding
      - {alertname: IesBrokerDisconnected, eval_time: 6m, exp_alerts: []}
      - alertname: IesBrokerDisconnected
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: broker_lost}
            exp_annotations:
              summary: The daemon is not connected to the broker.
              runbook: docs/monitoring.md#iesbrokerdisconnected
      - {alertname: IesMessageTooLarge, eval_time: 4m, exp_alerts: []}
      - alertname: IesMessageTooLarge
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, topic: plan}
            exp_annotations:
              summary: The plan message is too large for the broker.
              runbook: docs/monitoring.md#iesmessagetoolarge
      - {alertname: IesReloadRefused, eval_time: 4m, exp_alerts: []}
      - alertname: IesReloadRefused
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: reload_refused}
            exp_annotations:
              summary: A reload was refused, and the old settings hold.
              runbook: docs/monitoring.md#iesreloadrefused
      - {alertname: IesStoreFailing, eval_time: 9m, exp_alerts: []}
      - alertname: IesStoreFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: store_failing}
            exp_annotations:
              summary: The store cannot be written.
              runbook: docs/monitoring.md#iesstorefailing
      - {alertname: IesStoreDamaged, eval_time: 4m, exp_alerts: []}
      - alertname: IesStoreDamaged
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: store_damaged}
            exp_annotations:
              summary: A damaged store was set aside.
              runbook: docs/monitoring.md#iesstoredamaged
      - {alertname: IesOnFallback, eval_time: 4m, exp_alerts: []}
      - alertname: IesOnFallback
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: fallback}
            exp_annotations:
              summary: Setpoints come from an older plan.
              runbook: docs/monitoring.md#iesonfallback
      - {alertname: IesShadowWithoutPlan, eval_time: 34m, exp_alerts: []}
      - alertname: IesShadowWithoutPlan
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: no_plan}
            exp_annotations:
              summary: A daemon in shadow mode makes no plans.
              runbook: docs/monitoring.md#iesshadowwithoutplan
      - {alertname: IesTelemetrySilent, eval_time: 9m, exp_alerts: []}
      - alertname: IesTelemetrySilent
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: no_data}
            exp_annotations:
              summary: Most or all measurements are lost.
              runbook: docs/monitoring.md#iestelemetrysilent
      - {alertname: IesTagsFaulty, eval_time: 19m, exp_alerts: []}
      - alertname: IesTagsFaulty
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: tags_faulty}
            exp_annotations:
              summary: Tags are stale or implausible.
              runbook: docs/monitoring.md#iestagsfaulty
      - {alertname: IesNetworkUnobservable, eval_time: 64m, exp_alerts: []}
      - alertname: IesNetworkUnobservable
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: unobservable}
            exp_annotations:
              summary: No sensor tells the state of a part of a network.
              runbook: docs/monitoring.md#iesnetworkunobservable
      - {alertname: IesLimitExceeded, eval_time: 24m, exp_alerts: []}
      - alertname: IesLimitExceeded
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: estimate_beyond_limit}
            exp_annotations:
              summary: 1 unmeasured point(s) are estimated to be beyond a limit.
              runbook: docs/monitoring.md#ieslimitexceeded
      - {alertname: IesReadingBeyondLimit, eval_time: 9m, exp_alerts: []}
      - alertname: IesReadingBeyondLimit
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, tag: north.temperature, side: max, unit: °C}
            exp_annotations:
              summary: north.temperature reads 125 °C, beyond its max.
              runbook: docs/monitoring.md#iesreadingbeyondlimit
      - {alertname: IesMeterOutvoted, eval_time: 49m, exp_alerts: []}
      - alertname: IesMeterOutvoted
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: outlier}
            exp_annotations:
              summary: A measurement is not believed.
              runbook: docs/monitoring.md#iesmeteroutvoted
      - {alertname: IesPowerUnbalanced, eval_time: 4m, exp_alerts: []}
      - alertname: IesPowerUnbalanced
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: unbalanced}
            exp_annotations:
              summary: The plan cannot balance power at some time.
              runbook: docs/monitoring.md#iespowerunbalanced
      - {alertname: IesDemandUnserved, eval_time: 4m, exp_alerts: []}
      - alertname: IesDemandUnserved
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: unserved}
            exp_annotations:
              summary: The plan leaves demand unserved at some time.
              runbook: docs/monitoring.md#iesdemandunserved
      - {alertname: IesLimitGivesWay, eval_time: 34m, exp_alerts: []}
      - alertname: IesLimitGivesWay
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: limit_gives_way}
            exp_annotations:
              summary: The plan breaks 1 limit(s).
              runbook: docs/monitoring.md#ieslimitgivesway
      - {alertname: IesUnitTripped, eval_time: 4m, exp_alerts: []}
      - alertname: IesUnitTripped
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: tripped}
            exp_annotations:
              summary: 1 unit(s) have tripped.
              runbook: docs/monitoring.md#iesunittripped
      - {alertname: IesUnitOffSetpoint, eval_time: 19m, exp_alerts: []}
      - alertname: IesUnitOffSetpoint
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: off_setpoint}
            exp_annotations:
              summary: A unit is missing its setpoints.
              runbook: docs/monitoring.md#iesunitoffsetpoint
      - {alertname: IesUnitNotFollowing, eval_time: 4m, exp_alerts: []}
      - alertname: IesUnitNotFollowing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: not_following}
            exp_annotations:
              summary: 1 unit(s) do not follow their setpoints.
              runbook: docs/monitoring.md#iesunitnotfollowing
      - {alertname: IesUnitFailedToStart, eval_time: 4m, exp_alerts: []}
      - alertname: IesUnitFailedToStart
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: failed_start}
            exp_annotations:
              summary: 1 unit(s) failed to start.
              runbook: docs/monitoring.md#iesunitfailedtostart
      - {alertname: IesNetworkCutOff, eval_time: 4m, exp_alerts: []}
      - alertname: IesNetworkCutOff
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: cut_off}
            exp_annotations:
              summary: Switching has cut off a part of a network.
              runbook: docs/monitoring.md#iesnetworkcutoff
      - {alertname: IesSetpointUnconfirmed, eval_time: 6m, exp_alerts: []}
      - alertname: IesSetpointUnconfirmed
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, tag: chp.power}
            exp_annotations:
              summary: The setpoint for chp.power is not reaching its unit.
              runbook: docs/monitoring.md#iessetpointunconfirmed
      - {alertname: IesEdgeNodeOffline, eval_time: 9m, exp_alerts: []}
      - alertname: IesEdgeNodeOffline
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, node: Harbour/Edge1}
            exp_annotations:
              summary: The Sparkplug node Harbour/Edge1 is offline.
              runbook: docs/monitoring.md#iesedgenodeoffline
