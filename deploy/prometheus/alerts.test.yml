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

  - name: no setpoints, or none for two intervals, but not in shadow mode
    interval: 1m
    input_series:
      - {series: 'ies_commanding{site="a"}', values: 1x30 0x10}
      - {series: 'ies_shadow{site="a"}', values: 0x40}
      - {series: 'ies_commanding{site="shadow"}', values: 0x40}
      - {series: 'ies_shadow{site="shadow"}', values: 1x40}
      - {series: 'ies_commanding{site="stalled"}', values: 1x40}
      - {series: 'ies_shadow{site="stalled"}', values: 0x40}
      - {series: 'ies_interval_seconds{site="stalled"}', values: 900x40}
      - {series: 'ies_last_publish_timestamp_seconds{site="stalled"}', values: 60x40}
    alert_rule_test:
      - {alertname: IesNotCommanding, eval_time: 30m, exp_alerts: []}
      - alertname: IesNotCommanding
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: critical, site: a}
            exp_annotations:
              summary: No valid setpoints are out.
              runbook: docs/monitoring.md#iesnotcommanding
          - exp_labels: {severity: critical, site: stalled}
            exp_annotations:
              summary: No valid setpoints are out.
              runbook: docs/monitoring.md#iesnotcommanding

  - name: a broker that is lost, and one that refuses
    interval: 1m
    input_series:
      - {series: 'ies_broker_connected{site="a"}', values: 1 0 1 1 0x10}
      - {series: 'ies_publishes_denied_total{site="a"}', values: 0x4 1x60}
    alert_rule_test:
      - {alertname: IesBrokerDisconnected, eval_time: 2m, exp_alerts: []}
      - alertname: IesBrokerDisconnected
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, site: a}
            exp_annotations:
              summary: The daemon is not connected to the broker.
              runbook: docs/monitoring.md#iesbrokerdisconnected
      - alertname: IesPublishDenied
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, site: a}
            exp_annotations:
              summary: The broker refuses the daemon's messages.
              runbook: docs/monitoring.md#iespublishdenied
      - {alertname: IesPublishDenied, eval_time: 40m, exp_alerts: []}

  - name: a connection that keeps breaking, but not one that broke once; a plan that is too large
    interval: 1m
    input_series:
      - {series: 'ies_broker_connections_total{site="a"}', values: 1x70 2x14 3x14 4x80}
      - {series: 'ies_broker_connections_total{site="once"}', values: 1x70 2x110}
      - {series: 'ies_message_too_large{site="a", topic="plan"}', values: 1x4}
      - {series: 'ies_message_too_large{site="a", topic="cycle"}', values: 0x4}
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
      - alertname: IesMessageTooLarge
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, topic: plan}
            exp_annotations:
              summary: The plan message is too large for the broker.
              runbook: docs/monitoring.md#iesmessagetoolarge

  - name: restarts, a refused reload and a clock that is set
    interval: 1m
    input_series:
      - {series: 'ies_process_start_time_seconds{site="a"}', values: 0x4 300x4 600x4 900x4}
      - {series: 'ies_reload_refused{site="a"}', values: 1x4 0x4}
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
      - alertname: IesReloadRefused
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations:
              summary: A reload was refused, and the old settings hold.
              runbook: docs/monitoring.md#iesreloadrefused
      - {alertname: IesReloadRefused, eval_time: 6m, exp_alerts: []}
      - {alertname: IesClockJumped, eval_time: 4m, exp_alerts: []}
      - alertname: IesClockJumped
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations:
              summary: The machine's clock was set.
              runbook: docs/monitoring.md#iesclockjumped

  - name: a store that fails, and is then found damaged
    interval: 1m
    input_series:
      - {series: 'ies_store_healthy{site="a"}', values: 1 0x10}
      - {series: 'ies_store_errors_total{site="a", kind="slow"}', values: 0+1x10}
      - {series: 'ies_store_errors_total{site="a", kind="damaged"}', values: 0x4 1x5}
    alert_rule_test:
      - {alertname: IesStoreFailing, eval_time: 4m, exp_alerts: []}
      - alertname: IesStoreFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations:
              summary: The store cannot be written.
              runbook: docs/monitoring.md#iesstorefailing
      - {alertname: IesStoreDamaged, eval_time: 4m, exp_alerts: []}
      - alertname: IesStoreDamaged
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: damaged}
            exp_annotations:
              summary: A damaged store was set aside.
              runbook: docs/monitoring.md#iesstoredamaged

  - name: slow cycles, then one failed solve, then another
    interval: 1m
    input_series:
      - {series: 'ies_cycle_deadline_seconds{site="a"}', values: 48x130}
      - {series: 'ies_last_cycle_duration_seconds{site="a"}', values: 20x39 30x90}
      - {series: 'ies_cycle_quality{site="a", quality="fallback"}', values: 0x99 1x30}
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
      - {alertname: IesOnFallback, eval_time: 99m, exp_alerts: []}
      - alertname: IesOnFallback
        eval_time: 101m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, quality: fallback}
            exp_annotations:
              summary: Setpoints come from an older plan.
              runbook: docs/monitoring.md#iesonfallback
      - {alertname: IesSolvesFailing, eval_time: 110m, exp_alerts: []}
      - alertname: IesSolvesFailing
        eval_time: 120m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, reason: late}
            exp_annotations:
              summary: Cycles keep ending without a plan (late).
              runbook: docs/monitoring.md#iessolvesfailing

  - name: telemetry that stops, but not sensors that never existed
    interval: 1m
    input_series:
      - {series: 'ies_samples_total{site="a"}', values: 0+100x10 1000x60}
      - {series: 'ies_tags{site="a", role="load", status="stale"}', values: 0x39 2x30}
      - {series: 'ies_tags{site="a", role="sensor", status="missing"}', values: 9x70}
    alert_rule_test:
      - {alertname: IesTelemetrySilent, eval_time: 30m, exp_alerts: []}
      - alertname: IesTelemetrySilent
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical, site: a}
            exp_annotations:
              summary: No sample has been taken in for half an hour.
              runbook: docs/monitoring.md#iestelemetrysilent
      - {alertname: IesTagsFaulty, eval_time: 50m, exp_alerts: []}
      - alertname: IesTagsFaulty
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, role: load, status: stale}
            exp_annotations:
              summary: 2 load tag(s) are stale.
              runbook: docs/monitoring.md#iestagsfaulty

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

  - name: limits passed by more than each network's tolerance
    interval: 1m
    input_series:
      - {series: 'ies_limit_distance{site="a", network="heat", tag="hot"}', values: -0.6x30}
      - {series: 'ies_limit_distance{site="a", network="heat", tag="warm"}', values: -0.4x30}
      - {series: 'ies_limit_distance{site="a", network="gas", tag="low"}', values: -0.003x30}
      - {series: 'ies_limit_distance{site="a", network="gas", tag="lowish"}', values: -0.001x30}
      - {series: 'ies_limit_distance{site="a", network="power", tag="over"}', values: -2x30}
      - {series: 'ies_limit_distance{site="a", network="power", tag="full"}', values: -0.2x30}
    alert_rule_test:
      - {alertname: IesLimitExceeded, eval_time: 15m, exp_alerts: []}
      - alertname: IesLimitExceeded
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, network: heat, tag: hot}
            exp_annotations:
              summary: hot is beyond its limit.
              runbook: docs/monitoring.md#ieslimitexceeded
          - exp_labels: {severity: critical, site: a, network: gas, tag: low}
            exp_annotations:
              summary: low is beyond its limit.
              runbook: docs/monitoring.md#ieslimitexceeded
          - exp_labels: {severity: critical, site: a, network: power, tag: over}
            exp_annotations:
              summary: over is beyond its limit.
              runbook: docs/monitoring.md#ieslimitexceeded

  - name: a plan in which a line gives way, and then the balance
    interval: 1m
    input_series:
      - {series: 'ies_violations{site="a", network="power"}', values: 1x9 2x30}
      - {series: 'ies_violations{site="a", network="gas"}', values: 0x40}
      - {series: 'ies_violation_amount{site="a", limit="north.power"}', values: 5x40}
      - {series: 'ies_violation_amount{site="a", limit="coast.balance"}', values: _x10 3x30}
    alert_rule_test:
      - {alertname: IesPowerUnbalanced, eval_time: 5m, exp_alerts: []}
      - alertname: IesPowerUnbalanced
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, site: a}
            exp_annotations:
              summary: The plan cannot balance power at some time.
              runbook: docs/monitoring.md#iespowerunbalanced
      - {alertname: IesLimitGivesWay, eval_time: 20m, exp_alerts: []}
      - alertname: IesLimitGivesWay
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, network: power}
            exp_annotations:
              summary: The plan breaks 2 power limit(s).
              runbook: docs/monitoring.md#ieslimitgivesway

  - name: a Sparkplug node that dies with its setpoint
    interval: 1m
    input_series:
      - {series: 'ies_setpoint_unconfirmed{site="a", tag="chp.power"}', values: 0 1x9}
      - {series: 'ies_sparkplug_node_online{site="a", node="city/east"}', values: 1 0x9}
    alert_rule_test:
      - {alertname: IesSetpointUnconfirmed, eval_time: 2m, exp_alerts: []}
      - alertname: IesSetpointUnconfirmed
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, tag: chp.power}
            exp_annotations:
              summary: The setpoint for chp.power is not reaching its unit.
              runbook: docs/monitoring.md#iessetpointunconfirmed
      - {alertname: IesEdgeNodeOffline, eval_time: 4m, exp_alerts: []}
      - alertname: IesEdgeNodeOffline
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, node: city/east}
            exp_annotations:
              summary: The Sparkplug node city/east is offline.
              runbook: docs/monitoring.md#iesedgenodeoffline

  - name: readings
    interval: 1m
    input_series:
      - {series: 'ies_reading_beyond_limit{site="a", tag="main.temperature", side="max", unit="°C"}', values: _x4 125x9}
      - {series: 'ies_notices{site="a", kind="outlier"}', values: 0x4 1x70}
    alert_rule_test:
      - {alertname: IesReadingBeyondLimit, eval_time: 3m, exp_alerts: []}
      - alertname: IesReadingBeyondLimit
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, tag: main.temperature, side: max, unit: °C}
            exp_annotations:
              summary: main.temperature reads 125 °C, beyond its max.
              runbook: docs/monitoring.md#iesreadingbeyondlimit
      - {alertname: IesMeterOutvoted, eval_time: 40m, exp_alerts: []}
      - alertname: IesMeterOutvoted
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: outlier}
            exp_annotations:
              summary: 1 measurement(s) are not believed.
              runbook: docs/monitoring.md#iesmeteroutvoted

  - name: the plan's notices
    interval: 1m
    input_series:
      - {series: 'ies_notices{site="a", kind="tripped"}', values: 0x4 1x70}
      - {series: 'ies_notices{site="a", kind="not_following"}', values: 0x4 1x70}
      - {series: 'ies_notices{site="a", kind="failed_start"}', values: 0x4 1x70}
      - {series: 'ies_notices{site="a", kind="cut_off"}', values: 0x4 1x70}
      - {series: 'ies_notices{site="a", kind="unobservable"}', values: 0x4 1x70}
    alert_rule_test:
      - {alertname: IesUnitTripped, eval_time: 4m, exp_alerts: []}
      - alertname: IesUnitTripped
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: tripped}
            exp_annotations:
              summary: 1 unit(s) have tripped.
              runbook: docs/monitoring.md#iesunittripped
      - {alertname: IesUnitNotFollowing, eval_time: 4m, exp_alerts: []}
      - alertname: IesUnitNotFollowing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: not_following}
            exp_annotations:
              summary: 1 unit(s) do not follow their setpoints.
              runbook: docs/monitoring.md#iesunitnotfollowing
      - {alertname: IesUnitFailedToStart, eval_time: 4m, exp_alerts: []}
      - alertname: IesUnitFailedToStart
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: failed_start}
            exp_annotations:
              summary: 1 unit(s) failed to start.
              runbook: docs/monitoring.md#iesunitfailedtostart
      - {alertname: IesNetworkCutOff, eval_time: 4m, exp_alerts: []}
      - alertname: IesNetworkCutOff
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: cut_off}
            exp_annotations:
              summary: Switching has cut off a part of a network.
              runbook: docs/monitoring.md#iesnetworkcutoff
      - {alertname: IesNetworkUnobservable, eval_time: 60m, exp_alerts: []}
      - alertname: IesNetworkUnobservable
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: unobservable}
            exp_annotations:
              summary: No sensor tells the state of a part of a network.
              runbook: docs/monitoring.md#iesnetworkunobservable
