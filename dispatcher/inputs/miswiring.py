"""A meter that has been negated, or in the wrong unit, for most of the history.

Its error would pass for its balance's usual offset. It is known by an offset that no losses
explain, and that a factor of −1, 1000 or 1/1000 on one meter takes away.
"""

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.inputs.expectations import Expectations
from dispatcher.inputs.meter_parameters import METERS, PRIORS
from dispatcher.inputs.meters import Meters, median
from dispatcher.inputs.voting import MISWIRINGS


def find_miswired(
    meters: Meters, matrix: Floats, expected: Expectations
) -> tuple[int, float] | None:
    """The meter and its factor. Where several would do, the one that the factor takes towards its
    profile or setpoint is preferred, and one that it takes away from that is never chosen."""
    offset = expected.offset[:, None]
    is_gross = np.abs(offset) > METERS.gross_share * expected.throughput[:, None]
    if not is_gross.any():
        return None
    usual = np.nan_to_num(expected.usual)
    nominal = np.where(meters.is_load, median(meters.profile), meters.asked)
    merits = []
    for factor in MISWIRINGS:
        mended = usual / factor
        left = np.abs(offset + matrix * (mended - usual))
        allowed = PRIORS.alike_share * np.abs(matrix * mended)
        mends = (is_gross & (left < allowed)).any(axis=0)
        spoils = (left > np.abs(offset) + allowed).any(axis=0)
        merit = np.nan_to_num(np.sign(np.abs(usual - nominal) - np.abs(mended - nominal)))
        merit += np.sign(_outside(meters, usual) - _outside(meters, mended))
        merits.append(np.where(mends & ~spoils, merit, -1.0))
    kind, meter = np.unravel_index(np.argmax(merits), np.shape(merits))
    return (int(meter), MISWIRINGS[kind]) if np.max(merits) >= 0 else None


def _outside(meters: Meters, values: Floats) -> Floats:
    return np.asarray(np.abs(values - np.clip(values, meters.lowest, meters.highest)))
