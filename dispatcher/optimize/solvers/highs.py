"""HiGHS, for mixed-integer linear programs."""

import math

import highspy
import numpy as np

from dispatcher.arrays import Floats, Ints, Sparse
from dispatcher.optimize.solvers.linear import Answer

_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
_SPARED = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""Work that does not pay where the search begins from a good schedule."""


def _instance(**options: float) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _run(highs: highspy.Highs, seconds: float) -> None:
    # Its clock runs on from one solve to the next.
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _STATUS.kNotset:
        # Another user of HiGHS in this process has started more threads than one.
        highspy.Highs.resetGlobalScheduler(True)
        highs.run()


class LinearSession:
    def __init__(self) -> None:
        self._highs = _instance()

    def add_columns(self, lower: Floats, upper: Floats, cost: Floats) -> None:
        none = np.zeros(0, np.int32)
        self._highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0))

    def add_rows(self, matrix: Sparse, lower: Floats, upper: Floats) -> None:
        self._highs.addRows(
            len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def relax(self, seconds: float) -> Answer:
        highs = self._highs
        _run(highs, seconds)
        if highs.getModelStatus() == _STATUS.kOptimal:
            return Answer(np.array(highs.getSolution().col_value), highs.getObjectiveValue())
        return Answer(None, math.inf if highs.getModelStatus() in _INFEASIBLE else -math.inf)

    def branch(self, integers: Ints, start: Floats | None, gap: float, seconds: float) -> Answer:
        # A copy, so that the relaxation keeps its basis.
        highs = _instance(mip_abs_gap=gap, mip_rel_gap=0.0, **_SPARED)
        highs.passModel(self._highs.getLp())
        whole = np.ones(len(integers), np.uint8)
        highs.changeColsIntegrality(len(integers), integers.astype(np.int32), whole)
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        _run(highs, seconds)
        status, info = highs.getModelStatus(), highs.getInfo()
        if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit):
            return Answer(None, math.inf if status in _INFEASIBLE else -math.inf)
        is_found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = np.array(highs.getSolution().col_value) if is_found else None
        return Answer(values, info.mip_dual_bound)
