"""Hefley and others' (2017) checks of a fitted model, on a sample of its points: collinearity,
and Moran's I of residuals by distance class, against what chance would leave.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, orth

from ..covariance.eigenmaps import spectral_basis
from ..data.distances import Metric
from ..data.effects import ShrunkTrend
from ..data.placing.neighbours import Neighbourhood, Own
from ..posterior.posterior import Posterior
from ..support.arrays import Floats, Indices
from ..support.sparse import CsrMatrix
from .model import Model

MOST_PLACES = 600
_CLASSES = 10
_FEWEST_PAIRS = 20
_CORRELOGRAM_SHUFFLES = 499
NEIGHBOURS = 5
_SHUFFLES = 999


@dataclass(frozen=True, eq=False)
class Correlogram:
    """One entry for each class. Unrelated errors keep the whole curve between `lower` and `upper`
    19 times in 20, and each `p_value` allows for the other classes too.
    """

    distance: Floats
    pairs: Indices
    moran: Floats
    lower: Floats
    upper: Floats
    p_value: Floats

    @property
    def has_pattern(self) -> bool:
        return bool((self.p_value <= 0.05).any())


def one_row_a_place(place: Indices) -> Indices:
    """Of a sample of the places."""
    first = np.unique(place, return_index=True)[1]
    return np.sort(np.random.default_rng(0).permutation(first)[:MOST_PLACES])


def correlogram(residuals: Floats, design: Floats, distances: Floats) -> Correlogram:
    """Fitting a trend makes even unrelated errors' residuals unlike at a distance. So the trend is
    taken off each shuffle too. It has no classes if there is too little to go on.
    """
    basis = orth(design)
    left = residuals - basis @ (basis.T @ residuals)
    first, second = np.nonzero(np.triu(np.isfinite(distances), 1))
    fewest = max(len(residuals), _FEWEST_PAIRS)
    is_exact = np.linalg.norm(left) <= 1e-9 * np.linalg.norm(residuals)
    if len(first) < 2 * fewest or len(left) < basis.shape[1] + 4 or is_exact:
        return Correlogram(*np.empty((6, 0)))
    apart = distances[first, second]
    kind = _classes(apart, fewest)
    values = (
        np.random.default_rng(0)
        .permuted(np.tile(left, (_CORRELOGRAM_SHUFFLES + 1, 1)), axis=1)
        .T.copy()
    )
    values[:, 0] = left
    values -= basis @ (basis.T @ values)
    values /= np.maximum(np.sqrt(np.mean(values**2, axis=0)), 1e-300)
    pairs, moran = np.bincount(kind), []
    for own in (kind == number for number in range(len(pairs))):
        near = CsrMatrix((np.ones(own.sum()), (first[own], second[own])), distances.shape)
        near = near if near.nnz < distances.size / 20 else near.toarray()
        moran.append(np.einsum("ij,ij->j", values, near @ values) / own.sum())
    usual, spread = np.mean(moran, axis=1), np.maximum(np.std(moran, axis=1), 1e-12)
    scores = np.abs(np.transpose(moran) - usual) / spread
    largest = np.sort(scores.max(axis=1))
    margin = spread * largest[int(0.95 * len(largest)) - 1]
    p_value = (largest >= scores[0][:, None]).mean(axis=1)
    distance = np.bincount(kind, apart) / pairs
    return Correlogram(
        distance, pairs, np.array(moran)[:, 0], usual - margin, usual + margin, p_value
    )


def _classes(apart: Floats, fewest: int) -> Indices:
    """The first holds about the nearest neighbours, and each holds more than the last. Equal
    distances, as on a grid, stay together.
    """
    count = int(np.clip(np.log(len(apart) / fewest) / np.log(1.5), 1, _CLASSES - 1)) + 1
    ends = np.geomspace(fewest, len(apart), count).round().astype(np.intp) - 1
    edges = np.sort(apart)[ends] * (1 + 1e-6)
    return np.unique(np.searchsorted(edges, apart), return_inverse=True)[1]


@dataclass(frozen=True)
class Collinearity:
    """A covariate's largest R² with an eigenvector of the spatial covariance, counted from 1."""

    name: str
    r_squared: float
    eigenvector: int


@dataclass(frozen=True)
class Moran:
    """`p_value` is of so large a value among shuffled residuals."""

    value: float
    p_value: float


def collinearity(posterior: Posterior, rows: Indices) -> list[Collinearity]:
    """Only eigenvectors that carry more variance than the nugget can take a covariate's place."""
    nugget = posterior.noise.variance
    basis, values = spectral_basis(posterior.prior_among(rows))
    basis = _standardised(basis[:, values > nugget])
    if not basis.shape[1]:
        return []
    data = posterior.data
    names, design = data.trend.names[1:], data.design[:, 1:]
    if isinstance(data.trend, ShrunkTrend):
        inputs = data.trend.inputs_at(data.inputs)
        design = np.column_stack([inputs[name] for name in names])
        design = np.nan_to_num(design - np.nanmean(design, axis=0))
    shares = (_standardised(design[rows]).T @ basis) ** 2
    return [
        Collinearity(n, float(row.max()), int(row.argmax()) + 1) for n, row in zip(names, shares)
    ]


def _standardised(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    return centred / np.maximum(
        np.linalg.norm(centred, axis=0), 1e-6 * np.abs(columns).max(initial=1e-100)
    )


def autocorrelation(posterior: Posterior, rows: Indices, distances: Floats) -> tuple[Moran, Moran]:
    """Moran's I among nearest neighbours: of the trend's residuals, and of those residuals once
    the fitted covariance has been divided out.
    """
    white = _whitened(posterior, rows)[:, 0]
    place = posterior.data.place[rows]
    index, near = Neighbourhood(NEIGHBOURS).among(distances.copy(), Own(place, place))
    first, slot = np.nonzero(np.isfinite(near))
    return _moran(posterior.data.residuals[rows], first, index[first, slot]), _moran(
        white, first, index[first, slot]
    )


def _whitened(posterior: Posterior, rows: Indices) -> Floats:
    """The residuals and then the fixed effects, by the symmetric root, which keeps rows in
    place.
    """
    regression, design = posterior.regression, posterior.data.design[rows]
    residuals = regression.columns[rows, 0] - design @ regression.coefficients
    matrix = posterior.prior_among(rows) + np.diag(posterior.row_noise[rows])
    scale = matrix.diagonal() ** -0.5
    values, vectors = eigh(matrix * np.outer(scale, scale), driver="evd")
    columns = np.column_stack([residuals, _fixed_design(posterior)[rows]]) * scale[:, None]
    return vectors / np.sqrt(values) @ (vectors.T @ columns)


def _fixed_design(posterior: Posterior) -> Floats:
    return posterior.data.design[:, posterior.data.prior_precisions == 0]


def correlograms(
    posterior: Posterior, rows: Indices, distances: Floats
) -> tuple[Correlogram, Correlogram]:
    """Of the same two kinds of residual, with one row for each place."""
    data, own = posterior.data, one_row_a_place(posterior.data.place[rows])
    rows, distances = rows[own], distances[np.ix_(own, own)]
    white, plain, scale = _whitened(posterior, rows), data.residuals[rows], np.ones(len(rows))
    if len(data.indirect):  # counts differ in how well they are known, and could not be shuffled
        scale = (posterior.prior_among(rows).diagonal() + posterior.row_noise[rows]) ** -0.5
        plain = posterior.regression.columns[rows, 0] * scale
    return (
        correlogram(plain, _fixed_design(posterior)[rows] * scale[:, None], distances),
        correlogram(white[:, 0], white[:, 1:], distances),
    )


def sampled_correlograms(model: Model, *, is_planar: bool) -> tuple[Correlogram, Correlogram]:
    """Replicates are independent, so only the one with the most rows is used."""
    data, rows = model.data, np.arange(len(model.data))
    if data.replicates:
        names, counts = np.unique(data.sites.replicate, return_counts=True)
        rows = np.flatnonzero(data.sites.replicate == names[counts.argmax()])
    rows = rows[one_row_a_place(data.place[rows])]
    metric = Metric("euclidean" if is_planar else "shortest")
    return correlograms(model.at_mode, rows, metric.matrix(data.sites.take(rows)))


def _moran(values: Floats, first: Indices, second: Indices) -> Moran:
    scores = (values - values.mean()) / values.std()
    shuffled = np.random.default_rng(0).permuted(np.tile(scores, (_SHUFFLES + 1, 1)), axis=1)
    shuffled[0] = scores
    near = CsrMatrix((np.ones(len(first)), (first, second)), (len(values), len(values)))
    found = np.einsum("ij,ij->j", shuffled.T, near @ shuffled.T) / max(len(first), 1)
    return Moran(float(found[0]), float(np.mean(found >= found[0])))
