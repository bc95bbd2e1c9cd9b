# The daemon's settings: ies-dispatch run config/daemon.yaml
# Only `case` is needed. The values shown are the defaults, and those commented out are examples.
# Paths are taken from this file's folder. See docs/configuration.md.
version: 1

case: demo/case.yaml
# site: riverside               # topics are under ies/<site>/; the case's name if not given
# state_dir: /var/lib/ies-dispatch
clock: wall                     # or mqtt, for co-simulation
shadow: false                   # true: compute and record everything, command nothing

broker:
  url: mqtt://127.0.0.1:1883    # mqtts:// for TLS
  protocol: auto                # MQTT 5, or 3.1.1 where the broker has no more
  keepalive_s: 30
  # max_packet_bytes: 131072    # limits that the broker does not announce
  # max_subscriptions: 50
  # username: dispatcher
  # password_file: password     # or IES_BROKER_PASSWORD
  # ca_file: ca.crt
  # certificate_file: dispatcher.crt
  # key_file: dispatcher.key

http:                           # /metrics, /healthz, /readyz and the operator's page; no login
  host: 127.0.0.1
  port: 9750

# timing:                       # overrides the case's
#   interval_s: 300

cycle:
  # lead_s: 60                  # a cycle starts this long before its interval
  # deadline_s: 48              # a solve that takes longer is killed
  fallback_s: 3600              # how long the last good plan may stand in

redispatch:                     # after a trip, an order or a large forecast miss
  enabled: true
  settle_s: 2
  min_gap_s: 30
  forecast_miss: 0.15           # share of a carrier's load

tuning:
  solver: auto
  seeding: true
  move_penalty: 1.0             # higher: calmer setpoints
  margin_sigmas: 2.0            # higher: further from the limits
  centring: 1.0                 # higher: line pack, pipe heat and stores stay nearer their targets

measurements:
  max_ahead_s: 60
  # timezone: Europe/Berlin     # for times that come without an offset
  # max_age_s: 1800             # a tag that is silent for longer is stale
  # max_age_s_by_tag: {site.ambient: 7200}
  # report_on_change: ["*.running", "*.flow"]
  # plausible: {"*.temperature": [5, 140]}

# tag_map: tag-map.yaml          # the site's own topics; see docs/scada.md
# history: {file: export.csv, timezone: Europe/Berlin}

sparkplug:                      # see docs/sparkplug.md
  # primary_host_id: dispatcher
  rebirth: live                 # always: also in shadow mode
  reorder_s: 2
  confirm_s: 10

limits:
  payload_bytes: 8388608
  nesting: 8
  samples_per_message: 100000
  samples_per_s: 20000
  burst_samples: 3000000

retention:                      # of stored cycles
  days: 30
  megabytes: 2000

log:
  format: text                  # or json
  level: info
