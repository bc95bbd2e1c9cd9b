# A tag map for the demo site, with one row of each kind. tag-map.csv says the same.
#   ies-dispatch check config/demo/case.yaml --tag-map config/tag-map.yaml
version: 1

measurements:
  # A bare number. The meter counts consumption as negative.
  - {tag: centre_load.power, topic: grid/centre/P, unit: kW, sign: -1, historian: CEN.P}
  # A 4-20 mA signal that spans 0-25 barg.
  - {tag: town.pressure, topic: gas/town/mA, unit: barg, scale: 1.5625, offset: -6.25}
  # {"ts": "31.01.2026 14:15:00", "data": {"heat": 12.5, "status": 0}}
  - tag: boiler.heat
    topic: heat/boiler
    field: data.heat
    time_field: ts
    time_format: "%d.%m.%Y %H:%M:%S"
    timezone: Europe/Berlin
    quality_field: status
    good: "0"
    max_age_s: 120
    historian: HW.K1.Q
  # {"values": [{"id": "GT.P", "v": 41.2, "q": true, "t": 1769865300000}, ...]}
  - &gateway
    tag: turbine.power
    topic: gateway/values
    field: values[id=GT.P].v
    time_field: t
    time_format: epoch_ms
    quality_field: q
    source: gateway
  - {<<: *gateway, tag: turbine.running, field: "values[id=GT.On].v", on_change: true}
  # A Sparkplug metric.
  - {tag: chp.power, topic: spBv1.0/Harbour/DDATA/Edge1/CHP, field: Generator/Power, unit: kW}

setpoints:
  # A bare number, for a controller that returns to local control after 90 s of silence.
  - {tag: heat_pump.heat, topic: heat/pump/set, unit: kW, decimals: 0, watchdog_s: 90}
  # {"heat": 12.5, "until": 1769866200}
  - {tag: boiler.heat, topic: heat/boiler/set, field: heat, decimals: 2}
  - {tag: boiler.heat, topic: heat/boiler/set, field: until, carries: valid_until,
     time_format: epoch_s}
  # One DCMD of three metrics.
  - &chp {tag: chp.power, topic: spBv1.0/Harbour/DCMD/Edge1/CHP, field: Remote/On, carries: active}
  - {<<: *chp, field: Remote/Until, carries: valid_until}
  - {<<: *chp, field: Remote/Power, carries: value, unit: kW, readback: Governor/Setpoint,
     tolerance: 5}
