"""The balances that a site's meters z must keep: A·z + b = 0, within each one's own error."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints, Sparse
from dispatcher.case import Case, CityGate
from dispatcher.case.behaviour import Conditions
from dispatcher.case.fields import Carrier
from dispatcher.case.tags import catalogue, conditions_from
from dispatcher.inputs.meter_parameters import BALANCES
from dispatcher.inputs.meters import Meters, median, table_of
from dispatcher.networks import graph
from dispatcher.networks.gas import PA_PER_MPA, gas_grid
from dispatcher.networks.heat import W_PER_MW, heat_grid
from dispatcher.networks.mains import heat_zones, mains_grid
from dispatcher.networks.power import power_grid
from dispatcher.snapshot import Snapshot

_NOTHING_KNOWN = 1e6
"""A standard error, in MW or kg/s, with which a balance never fails."""


@dataclass(frozen=True)
class Balances:
    """One row for each island and heat zone, and for each line, heat plant and exchanger that is
    metered.
    """

    matrix: Floats
    """A [row, meter]"""
    constant: Floats
    """b [row, column]: what pipes store or carry, or a phase shifter pushes; NaN if unknown."""
    error: Floats
    """[row, column]: the standard error of b."""
    approximate: Bools
    """[row, meter]: whether the entry of A rests on an efficiency or on the DC approximation."""
    is_firm: Bools
    """[row]: whether any real imbalance must show in it at once, as at a grid connection."""
    is_line: Bools
    is_sensed: Bools
    """[row]: whether it is a line's, and whether it rests on pressures or temperatures."""


def site_balances(snapshot: Snapshot, case: Case, meters: Meters) -> Balances:
    """`case` is as it is switched."""
    now = present_conditions(snapshot, case)
    parts: list[Balances] = []
    if case.power.buses:
        parts += _power(case, meters, *_injections(case, meters, now, "power"))
    if case.gas.nodes:
        parts.append(_gas(snapshot, case, *_injections(case, meters, now, "gas")))
    if case.places("heat"):
        parts += _heat(snapshot, case, meters, *_injections(case, meters, now, "heat"))
    return Balances(
        *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Balances))
    )


def present_conditions(snapshot: Snapshot, case: Case) -> Conditions:
    """One step, in which only the efficiencies matter."""
    known = catalogue(snapshot.case)
    defaults = {name: tag.default for name, tag in known.items() if tag.default is not None}
    series = dict.fromkeys(defaults, np.ones(1))
    for name in (name for name in defaults if name.endswith(".cop")):
        usual = case.sample(defaults[name], case.profile_clock(snapshot.start, 1))
        forecast = snapshot.forecasts.get(name, usual)[:1]
        series[name] = np.where(np.isnan(forecast), usual, forecast)
        if name in snapshot.latest:
            series[name] = np.array([snapshot.latest[name]])
    return conditions_from(case, series)


def _injections(
    case: Case, meters: Meters, now: Conditions, carrier: Carrier
) -> tuple[Sparse, Bools]:
    """[place, meter]: what one unit of each reading puts in, and whether that is converted."""
    place = graph.numbered(case.places(carrier))
    entries = [(place[at], meters.number[tag], -1.0) for c, tag, at in case.loads() if c == carrier]
    for device in case.devices:
        if isinstance(device, CityGate) and carrier == "gas":
            entries.append((place[device.gas_node], meters.number[f"{device.id}.gas"], 1.0))
        for decision in (d for d in device.under(now).decisions if d.sign > 0):
            for each in (each for each in decision.injections if each.carrier == carrier):
                meter = meters.number[f"{device.id}.{decision.quantity}"]
                entries.append((place[each.place], meter, np.ravel(each.factor)[0]))
    places, numbers, factors = np.reshape(entries, (-1, 3)).T
    into = graph.matrix(factors, places, numbers, (len(place), len(meters.tags)))
    return into, np.array([not tag.endswith(carrier) for tag in meters.tags], dtype=bool)


def _members(zone: Ints) -> Floats:
    """[zone, place]: 1 where the place lies in the zone."""
    return np.asarray(zone == np.arange(zone.max() + 1)[:, None], dtype=np.float64)


def _rows(
    matrix: Floats,
    constant: Floats,
    approximate: Bools,
    error: Floats | None = None,
    is_firm: bool | Bools = False,
    is_line: bool = False,
) -> Balances:
    every = np.ones(len(matrix), dtype=bool)
    errors = np.zeros(constant.shape) if error is None else error
    return Balances(
        matrix,
        constant,
        errors,
        approximate & (matrix != 0),
        every & is_firm,
        every & is_line,
        every & (error is not None),
    )


def _power(case: Case, meters: Meters, into: Sparse, converted: Bools) -> Iterator[Balances]:
    """Σ injections = 0 in each island, and PTDF·injections − flow = 0 for each metered line."""
    grid, columns = power_grid(case.power), meters.readings.shape[1]
    islands = _members(grid.island) @ into
    has_tie = (islands[:, meters.is_tie] != 0).any(axis=1)
    yield _rows(islands, np.zeros((len(islands), columns)), converted, is_firm=has_tie)

    own = np.array([meters.number.get(f"{line.id}.power", -1) for line in grid.lines], np.intp)
    if len(lines := np.flatnonzero(own >= 0)):
        matrix = grid.ptdf_rows(lines) @ into
        matrix[np.arange(len(lines)), own[lines]] = -1.0
        pushed = grid.flows(np.zeros((len(grid.buses), 1)))[lines] * np.ones(columns)
        is_own = own[lines, None] == np.arange(len(meters.tags))
        is_meshed = ~grid.bridges[lines, None]
        yield _rows(matrix, pushed, converted | (is_own & is_meshed), is_line=True)


def _gas(snapshot: Snapshot, case: Case, into: Sparse, converted: Bools) -> Balances:
    """Σ injections − d(line pack)/dt = 0 in each island."""
    grid = gas_grid(case)
    sensors = {f"{node}.pressure": grid.zone[n] for node, n in grid.nodes.items()}
    firsts = graph.firsts(grid.zone)
    gauge_mpa = grid.gauge_pa[firsts] / PA_PER_MPA
    unseen_mpa = BALANCES.unseen_pressure_share * gauge_mpa
    rate, error = _storing(snapshot, sensors, grid.capacity_kg_per_pa * PA_PER_MPA, unseen_mpa)
    by_island = _members(grid.island[firsts])
    return _rows(_members(grid.island) @ into, -by_island @ rate, converted, by_island @ error)


def _heat(
    snapshot: Snapshot, case: Case, meters: Meters, into: Sparse, converted: Bools
) -> Iterator[Balances]:
    """Σ injections − d(pipe heat)/dt = 0 in each zone, and Σ devices − heat = 0 at each plant."""
    zone, places = heat_zones(case), case.places("heat")
    j_per_k = np.zeros(zone.max() + 1)
    if pipes := len(case.heat.pipes):
        np.add.at(j_per_k, zone[:pipes], heat_grid(case.heat).capacity_j_per_k)
    if case.heat.plants:
        mains = mains_grid(case.heat)
        water_kg = np.bincount(mains.zone[mains.tails], 2 * mains.water_kg, len(mains.zone_names))
        own = np.concatenate([mains.plant_zone, mains.substation_zone])
        j_per_k[zone[pipes:]] = mains.specific_heat * water_kg[own]
    sensors = {f"{place}.temperature": own for place, own in zip(places, zone, strict=True)}
    unseen_k = np.full(len(j_per_k), BALANCES.unseen_k)
    rate, error = _storing(snapshot, sensors, j_per_k / W_PER_MW, unseen_k)
    yield _rows(_members(zone) @ into, -rate, converted, error)

    if pipes:
        yield _exchangers(snapshot, case, into[:pipes].toarray(), converted)
    for place, plant in enumerate(case.heat.plants, pipes):
        if (meter := meters.number.get(f"{plant.id}.heat")) is not None:
            row = into[[place]].toarray()
            row[0, meter] = -1.0
            yield _rows(row, np.zeros((1, rate.shape[1])), converted, is_firm=True)


def _exchangers(snapshot: Snapshot, case: Case, into: Floats, converted: Bools) -> Balances:
    """Σ injections − c·m·(T_out − T_in) = 0 for each short pipe with sensors at both ends.

    T_in is the mix of the pipes that feed its inlet. `into` is [pipe, meter].
    """
    grid, pipes, timing = heat_grid(case.heat), case.heat.pipes, case.timing
    outlet_c = table_of(snapshot, [f"{pipe.id}.temperature" for pipe in pipes])
    metered = table_of(snapshot, [f"{pipe.id}.flow" for pipe in pipes])
    stated = [np.nan if isinstance(pipe.flow_kg_s, str) else pipe.flow_kg_s for pipe in pipes]
    flows = np.where(np.isnan(metered), np.c_[stated], metered) * grid.in_service[:, None]
    is_reversed = np.nan_to_num(median(flows)) < 0
    inlets = np.where(is_reversed, grid.heads, grid.tails)
    outlets = np.where(is_reversed, grid.tails, grid.heads)
    flows = flows * np.where(is_reversed, -1.0, 1.0)[:, None]
    flows[~(flows > 0) & grid.in_service[:, None]] = np.nan

    own = np.flatnonzero(into.any(axis=1) & grid.in_service)
    arriving = graph.matrix(
        1.0 * grid.in_service, outlets, np.arange(len(pipes)), (len(grid.nodes), len(pipes))
    )
    feeds = arriving[inlets[own]]
    carried = flows * outlet_c
    is_known = (feeds @ np.isnan(carried) == 0) & (feeds.sum(axis=1) > 0)[:, None]
    mixed_kg_s = np.where(is_known, feeds @ np.nan_to_num(flows), np.nan)
    inlet_c = feeds @ np.nan_to_num(carried) / mixed_kg_s
    mw_per_k = grid.specific_heat * flows[own] / W_PER_MW
    heat_mw = mw_per_k * (outlet_c[own] - inlet_c)

    transit = grid.water_kg[own, None] / flows[own] / timing.interval_s
    drift_k = np.nan_to_num(np.abs(np.diff(inlet_c, prepend=np.nan)))
    error_k = np.hypot(2 * snapshot.tuning.sensors.temperature_k, drift_k * transit)
    error = np.hypot(mw_per_k * error_k, BALANCES.conversion_share * heat_mw)
    heat_mw[~(transit < 1) | np.isnan(error)] = np.nan
    error = np.where(np.isnan(heat_mw), _NOTHING_KNOWN, error)
    kept = ~np.isnan(heat_mw).all(axis=1)
    return _rows(into[own][kept], -heat_mw[kept], converted, error[kept], is_firm=True)


def _storing(
    snapshot: Snapshot, sensors: Mapping[str, int], capacity: Floats, unseen: Floats
) -> tuple[Floats, Floats]:
    """How fast each zone's store grows, and the standard error of that [zone, column].

    That is capacity × the mean change of its sensors / Δt. A few sensors tell the mean of a zone
    only roughly, so their changes count as error too. Without a sensor, nothing is known. Now is
    taken to be like the last interval, with the changes since then as further error.
    """
    tags: Sequence[str] = [t for t in sensors if t in snapshot.history or t in snapshot.latest]
    levels = table_of(snapshot, tags)
    changes = np.diff(levels, prepend=np.nan)
    squares = changes**2
    squares[:, -1] = squares[:, -2] + 4 * np.nan_to_num(squares[:, -1])
    changes[:, -1] = changes[:, -2]
    inside = np.array([sensors[tag] for tag in tags]) == np.arange(len(capacity))[:, None]
    count = inside @ np.isfinite(changes).astype(float)
    mean, square = (inside @ np.nan_to_num(v) / np.maximum(count, 1) for v in (changes, squares))
    per_s = capacity[:, None] / snapshot.case.timing.interval_s
    error = np.where(count > 0, per_s * np.sqrt(square + unseen[:, None] ** 2), _NOTHING_KNOWN)
    return per_s * mean, error
