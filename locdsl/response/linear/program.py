"""A linear program in HiGHS that gains and loses rows, and is solved again from its last basis."""

import highspy
import numpy as np

from locdsl.game.model import Floats, Indices
from locdsl.response import highs
from locdsl.response.clock import Clock, OutOfTimeError, SolverError

_ITERATIONS_A_CALL = 2_000
_MOST_IDLE_ROUNDS = 2
_SPARSE_ROW = 20

Terms = tuple[Indices, Indices, Floats | float]
"""Rows, counted from the first new one, with their columns and coefficients."""

_ROW = np.dtype([("limit", float), ("market", np.intp), ("cut", np.intp), ("stays", bool), ("idle", int)])
_Status = highspy.HighsModelStatus


class Program:
    """Maximise a linear function, where each row is at most its `limit`."""

    def __init__(self, objective: Floats, lower: Floats, upper: Floats) -> None:
        self._highs = highspy.Highs()
        highs.set_options(self._highs, output_flag=False, threads=1, presolve="off")
        highs.set_options(self._highs, simplex_iteration_limit=_ITERATIONS_A_CALL)
        self._highs.addVars(len(objective), lower, upper)
        self._highs.changeColsCost(len(objective), np.arange(len(objective), dtype=np.int32), -objective)
        self.rows = np.zeros(0, _ROW)
        """With the market and the cut that each belongs to, or -1."""
        self.values = self.duals = self._slack = np.zeros(0)

    def add_columns(self, count: int) -> Indices:
        """Variables that are at least 0, and are not in the objective."""
        first = self._highs.getNumCol()
        self._highs.addVars(count, np.zeros(count), np.full(count, np.inf))
        return np.arange(first, first + count)

    def add_rows(self, limit: Floats, *terms: Terms, **labels: Indices | bool) -> None:
        row, column = (np.concatenate([part[axis] for part in terms]) for axis in (0, 1))
        value = np.concatenate([np.broadcast_to(values, len(rows)) for rows, _, values in terms])
        order, count = row.argsort(kind="stable"), len(limit)
        start = row[order].searchsorted(np.arange(count))
        status = self._highs.addRows(
            count, np.full(count, -np.inf), limit, len(order), start, column[order], value[order]
        )
        highs.require(status, "a row")
        rows = np.zeros(count, _ROW)
        for name, label in ({"limit": limit, "market": -1, "cut": -1} | labels).items():
            rows[name] = label
        self.rows = np.concatenate([self.rows, rows])

    def make_equation(self, row: int) -> None:
        self._highs.changeRowBounds(row, self.rows["limit"][row], self.rows["limit"][row])

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """For the first columns."""
        self._highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)

    def drop_idle_rows(self) -> None:
        """Remove the rows that were slack at this call and the last, unless they must stay."""
        self.rows["idle"] = np.where(self._slack > 1e-6, self.rows["idle"] + 1, 0)
        leaves = (self.rows["idle"] >= _MOST_IDLE_ROUNDS) & ~self.rows["stays"]
        self._highs.deleteRows(int(leaves.sum()), np.flatnonzero(leaves).astype(np.int32))
        self.rows = self.rows[~leaves]

    def iterate(self, clock: Clock, *, from_scratch: bool) -> tuple[bool, float]:
        """Work on the program for a while. Returns whether it is solved, and the work, as `Tree` counts it.

        Where much has changed and rows are short, the interior point method beats the dual simplex method.
        """
        solver = self._highs
        limit = solver.getRunTime() + clock.remaining()
        is_sparse = solver.getNumNz() < _SPARSE_ROW * len(self.rows)
        highs.set_options(solver, solver="ipx" if from_scratch and is_sparse else "simplex", time_limit=limit)
        highs.run_interruptibly(solver)
        status, info = solver.getModelStatus(), solver.getInfo()
        if status == _Status.kTimeLimit:
            raise OutOfTimeError
        if status not in (_Status.kOptimal, _Status.kIterationLimit):
            raise SolverError(f"HiGHS stopped with the status “{solver.modelStatusToString(status)}”")
        solution = solver.getSolution()
        self.values, self.duals = np.array(solution.col_value), np.maximum(np.negative(solution.row_dual), 0)
        self._slack = self.rows["limit"] - np.array(solution.row_value)
        iterations = 40 + max(0, info.simplex_iteration_count) + 100 * max(0, info.ipm_iteration_count)
        work = iterations * (15e-9 * len(self.rows) + 2e-9 * solver.getNumNz())
        return status == _Status.kOptimal, work + 2e-3
