"""Judging a covariance matrix that was made elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, eigvalsh

from ...data.tables.covariance_table import require_size
from ...support.arrays import Floats
from ...support.errors import NetKrigError
from ...support.frames import Record
from ...support.notes import Note, counted, figure, warning
from .eigenvalues import KrigingEquations, Lowest, lowest
from .verdict import count_negative

_ASYMMETRY = 1e-6  # in correlation


@dataclass(frozen=True, eq=False, repr=False)
class MatrixCheck(Record):
    """`eigenvalues` fall. `lowest` is that of the correlations, so that no variable's unit can hide
    a fault. `loo_variances` are ordinary kriging's, and NaN if the matrix is singular.
    """

    shown = ("passes", "min_eigenvalue")

    labels: Sequence[str]
    eigenvalues: Floats
    lowest: Lowest
    loo_variances: Floats
    notes: list[Note]

    @property
    def passes(self) -> bool:
        return not self.lowest.is_negative

    @property
    def min_eigenvalue(self) -> float:
        return float(self.eigenvalues[-1])

    @property
    def mending_nugget(self) -> float:
        return 0.0 if self.passes else max(-self.min_eigenvalue, 0.0)

    @property
    def negative_loo(self) -> int | None:
        return count_negative(self.loo_variances)


def check_covariance(matrix: ArrayLike, labels: Sequence[str] | None = None) -> MatrixCheck:
    """Checks whether a matrix is a covariance: symmetric, and with no negative eigenvalue.

    Args:
        matrix: square, as an array or a DataFrame. One triangle will do, with NaN in the other.
        labels: the name of each row; by default, a DataFrame's column names.
    """
    labels = getattr(matrix, "columns", None) if labels is None else labels
    try:
        given = np.array(matrix, float)
    except (TypeError, ValueError) as error:
        raise NetKrigError("A covariance matrix holds numbers, in rows of one length.") from error
    if given.ndim != 2 or len(given) != given.shape[1] or len(given) < 2:
        raise NetKrigError("A covariance matrix is square, with at least two rows.")
    require_size(len(given))
    names = [str(n) for n in (range(len(given)) if labels is None else labels)]
    if len(names) != len(given):
        raise NetKrigError(f"The matrix has {len(given):,} rows but {len(names):,} labels.")
    given = np.where(np.isnan(given), given.T, given)
    if len(holes := np.argwhere(~np.isfinite(given))):
        raise NetKrigError(f"The matrix has no number for {_pair(names, *holes[0])}.")
    sd = np.sqrt(np.abs(given.diagonal()))
    sd[sd == 0] = sd.max() or 1.0
    correlations, step = given / np.outer(sd, sd), _rounding_step(given)
    excess = np.abs(correlations - correlations.T)
    if excess.max() > _ASYMMETRY:
        row, column = divmod(int(excess.argmax()), len(given))
        raise NetKrigError(
            f"The matrix is not symmetric, so it is no covariance: {_pair(names, row, column)} "
            f"have both {figure(given[row, column], 8)} and {figure(given[column, row], 8)}."
        )
    notes = _plain_faults(correlations, names)
    found, values = lowest(correlations), eigvalsh(given)[::-1]
    if not found.is_negative:
        values = np.maximum(values, 0.0)  # the rest is the arithmetic's own rounding
    elif -values[-1] < step * np.sqrt(len(given)):
        text = f"The entries are rounded to {step:g}, which alone could make the matrix fail."
        notes.append(warning(f"{text} Save it with more digits, and check again."))
    try:
        loo = KrigingEquations(given, np.ones((len(given), 1))).leave_one_out_variances()
    except LinAlgError:
        loo = np.full(len(given), np.nan)
    loo[(loo < 0) & (not found.is_negative)] = np.nan
    return MatrixCheck(names, values, found, loo, notes)


def _pair(names: Sequence[str], row: int, column: int) -> str:
    return f"'{names[row]}' and '{names[column]}'"


def _plain_faults(correlations: Floats, names: Sequence[str]) -> list[Note]:
    notes, variances = [], correlations.diagonal()
    if not variances.any():
        text = "The diagonal is all zero, as in a table of distances or semivariances."
        return [warning(f"{text} Give distances as the distance table.")]
    if (variances < 0).any():
        notes.append(warning("Some variances are negative.", np.array(names)[variances < 0]))
    if len(over := np.argwhere(np.triu(np.abs(correlations) > 1 + 1e-9, 1))):
        text = f"The correlation is beyond 1 or -1 for {counted(len(over), 'pair')}."
        notes.append(warning(text, (_pair(names, *pair) for pair in over[:100])))
    return notes


def _rounding_step(matrix: Floats) -> float:
    """Of the entries' last decimal; zero for whole numbers, which are taken to be exact."""
    sample = matrix[:: 1 + len(matrix) // 100].ravel()
    sample = sample[sample != 0]
    if not len(sample) or (sample == np.round(sample)).all():
        return 0.0
    size = 10.0 ** np.floor(np.log10(np.maximum(np.abs(sample), 1e-200)))
    for digits in range(14):
        step = size.max() * 10.0**-digits
        for own in (step, size * 10.0**-digits):  # fixed decimals, or significant digits
            if np.abs(sample / own - np.round(sample / own)).max() < 1e-14 * 10.0**digits * 20:
                return float(step) if digits > 1 else 0.0
    is_single = np.abs(sample).max() < 1e38 and (sample.astype(np.float32) == sample).all()
    return float(size.max() * 1e-6 * is_single)
