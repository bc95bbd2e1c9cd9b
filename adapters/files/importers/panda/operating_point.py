"""Settings for the gas stations that pandapipes sets by the flows.

A pump lifts the pressure along its curve, and a pressure control may hold a junction far from its
outlet. A case has fixed ratios and outlet pressures, so each gets the one that it has when the
net's own loads flow.
"""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from pydantic import ValidationError
from scipy.optimize import least_squares

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.entry import Entry
from adapters.files.importers.panda import branches
from adapters.files.importers.panda.junctions import Junctions
from adapters.files.importers.panda.net import Net, Record
from dispatcher.arrays import Floats
from dispatcher.case import Case, find_problems
from dispatcher.errors import InvalidCaseError
from dispatcher.networks.gas import PA_PER_MPA, gas_grid
from dispatcher.transient.gas import GasModel

__all__ = ["set_operating_point"]

_Stations: TypeAlias = list[tuple[Record, Entry]]

_PA_PER_BAR = 1e5
_MISMATCH = 1e-5
"""The most by which a station may miss its pressure, as a share of it."""
_MOST_ROUNDS = 60


def set_operating_point(
    net: Net, junctions: Junctions, pumps: _Stations, controls: _Stations, draft: Draft
) -> None:
    """Set the `ratio` of each pump's compressor, and the `outlet_mpa` of each remote control."""
    pumps, controls = ([s for s in some if s[1]["in_service"]] for some in (pumps, controls))
    if not (pumps or controls):
        return
    try:
        if find_problems(Case.model_validate(draft.data)):
            return  # The draft's own check says what is wrong.
    except ValidationError:
        return
    stations = _Unsettled(net, pumps, controls, draft)
    if not stations.settle():
        stations.take_results(junctions)
        draft.note("found no operating point of its own, and took that of the last pipeflow")
    draft.note(
        "made compressors, at the ratio that their curves give under these loads, of",
        [f"{row.id} {pump['ratio']:g}" for row, pump in pumps],
    )
    draft.note(
        "fixed the outlet pressures that hold the controlled junctions under these loads",
        [f"{row.id} {control['outlet_mpa']:g} MPa" for row, control in controls],
    )


class _Unsettled:
    """The stations of a draft. Arrays are [station], the pumps first."""

    def __init__(self, net: Net, pumps: _Stations, controls: _Stations, draft: Draft) -> None:
        self._net, self._pumps, self._controls, self._draft = net, pumps, controls, draft
        self._curves = [net.pump_curve(row) for row, _ in pumps]
        self._wanted_mpa = [control["outlet_mpa"] for _, control in controls]

    def settle(self) -> bool:
        """Find and set the settings at which no station misses its pressure, if there are any."""
        start = np.array([1.0] * len(self._pumps) + self._wanted_mpa)
        try:
            found = least_squares(self._mismatch, start, diff_step=1e-5, max_nfev=_MOST_ROUNDS)
        except (InvalidCaseError, ValueError):
            return False  # Pumps side by side, say, whose ratios cannot be tried one at a time.
        self._set(found.x.round(9))
        return bool(np.abs(found.fun).max() < _MISMATCH)

    def _set(self, settings: Floats) -> None:
        values = iter(settings.tolist())
        for _, pump in self._pumps:
            pump["ratio"] = max(next(values), 1.0)
        for _, control in self._controls:
            control["outlet_mpa"] = next(values)

    def _mismatch(self, settings: Floats) -> Floats:
        """How far each station's pressure is from the one it should give, as a share of that."""
        self._set(settings)
        case = Case.model_validate(self._draft.data)
        grid = gas_grid(case)
        injection = np.zeros(len(grid.nodes))
        for load in case.gas.loads:
            injection[grid.nodes[load.node]] -= float(load.gas_kg_s)
        model = GasModel(grid, cell_m=1e9)
        steady = model.advance(model.steady(injection), injection, seconds=1e6, substeps=1)
        pressure_pa = dict(zip(grid.nodes, steady.pressure_pa[-1], strict=True))
        flow_kg_s = dict(zip((s.id for s in grid.stations), steady.station_flow_kg_s, strict=True))
        mismatch = []
        for (row, pump), curve, ratio in zip(self._pumps, self._curves, settings, strict=False):
            inlet_pa = pressure_pa[pump["from"]]
            m3_per_h = 3600 * flow_kg_s[row.id] * grid.sonic_speed**2 / inlet_pa
            lift_pa = _PA_PER_BAR * max(float(np.polyval(curve, max(m3_per_h, 0))), 0)
            mismatch.append(ratio - 1 - lift_pa / inlet_pa)
        for (row, _), wanted_mpa in zip(self._controls, self._wanted_mpa, strict=True):
            held_pa = pressure_pa.get(branches.junction(row, "controlled_junction"), np.nan)
            mismatch.append(held_pa / PA_PER_MPA / wanted_mpa - 1)
        return np.array(mismatch)

    def take_results(self, junctions: Junctions) -> None:
        """Set each station to the pressures that the file holds from its last pipeflow."""
        solved_bar = {row.index: row.optional("p_bar") for row in self._net.rows("res_junction")}

        def solved_mpa(row: Record, end: str) -> float:
            if (p_bar := solved_bar.get(row.key(end))) is None:
                raise InputError(
                    f"{row.place}: found no pressure at which it settles under the net's loads; "
                    "run pipeflow and save the net again"
                )
            solved = replace(row, values=row.values | {"p_bar": p_bar})
            return junctions.absolute_mpa(solved, "p_bar", end)

        ratios = [
            solved_mpa(row, "to_junction") / solved_mpa(row, "from_junction")
            for row, _ in self._pumps
        ]
        self._set(np.array(ratios + [solved_mpa(row, "to_junction") for row, _ in self._controls]))
