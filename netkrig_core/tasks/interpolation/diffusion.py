"""The nonlinear trend surface about a source: `b0 + (b1 X² + b2 Y²) / (b3 X² + b4 Y² + 1)`."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from ...covariance.parameters import gap_and_extent
from ...data.observations import Observations
from ...data.sites import Sites
from ...support.arrays import Floats, Mask
from ...support.errors import NetKrigError
from ...support.notes import Note, figure, warning
from ...support.progress import SILENT, Progress
from .trend_surface import Surface

_TRIED_SOURCES = 40
_TRIED_REACHES = 6
_DESCENTS = 6
_MOST_TRIED = 2000  # points
_MOST_REFITTED = 300  # places; with more, one place moves the fit too little to matter
_THIN = 0.05  # a transect's width, over its length
_SINGULAR = 1e-6


class Diffusion(Surface):
    """X and Y run from the `source`, which is estimated if it is not given. Where the points cannot
    tell them apart, as on a transect, the surface is round: `b0 + b1 R² / (b2 R² + 1)`.

    A shape holds the logarithms of the lower coefficients, and then the source. The upper ones
    follow from it by least squares.
    """

    def __init__(
        self, data: Observations, source: Sites | None = None, progress: Progress = SILENT
    ) -> None:
        super().__init__(data)
        _, strengths, axes = np.linalg.svd(self.places, full_matrices=False)
        is_transect = strengths[1] < _THIN * strengths[0]
        along = axes[:1] * np.sign(axes[0, np.abs(axes[0]).argmax()])
        self._axes = along.T if is_transect else np.eye(2)  # on which a source is looked for
        self._source = None if source is None else self.coordinates(source)[0]
        self._fit(1 if is_transect else 2, progress)
        if self._width == 2 and not np.isfinite(self.errors).all():
            self._fit(1, progress)
        self._leave_out(progress)
        self.notes += self._remarks()

    def _fit(self, width: int, progress: Progress) -> None:
        """`width` is the number of lower coefficients."""
        data, source, self._width = self.data, self._source, width
        own = ["source X", "source Y"] if self._axes.shape[1] == 2 else ["source along the line"]
        self.names = [f"b{number}" for number in range(1 + 2 * width)] + own * (source is None)
        if data.place_count <= len(self.names):
            raise NetKrigError(f"This surface needs over {len(self.names)} places.")
        gap, extent = gap_and_extent(self.places)
        low, high = np.quantile(self.places @ self._axes, [0, 1], axis=0) + np.array(
            [[-extent], [extent]]
        )
        lower = [-2 * np.log(10 * extent)] * self._width, [-2 * np.log(gap / 2)] * self._width
        self._bounds = np.hstack([lower, [low, high]] if source is None else [lower])
        starts, everywhere = self._starts(gap, extent, progress), np.ones(len(data), bool)
        found = [self._descend(start, everywhere, progress) for start in starts]
        self._shape = min(found, key=lambda shape: self._misfit(shape, everywhere))
        self._summarise()

    def predict(self, targets: Sites) -> Floats:
        return self._terms(self._shape, self.coordinates(targets)) @ self._upper

    def describe(self) -> str:
        return "A surface about one source"

    def explain(self) -> str:
        form = "b0 + (b1 X² + b2 Y²) / (b3 X² + b4 Y² + 1), where X and Y run east and north"
        if self._width == 1:
            form = "b0 + b1 R² / (b2 R² + 1), where R is the distance"
        own = " The source is placed from the points' mean." if self._source is None else ""
        return (
            f"The surface is {form} from the source, in units of {self.unit:g} m. b0 is the value "
            f"there.{own} The errors are approximate, and assume independent residuals."
        )

    @property
    def source_xy(self) -> Floats:
        """On the map, by Newton's method, since only the way from the map is known."""
        sites, wanted = self.data.sites, self._source_of(self._shape)
        xy = sites.xy[np.linalg.norm(self.places - wanted, axis=1).argmin()]
        steps = np.eye(3, 2, -1) * 1e-4 * np.ptp(sites.xy, axis=0).max()
        for _ in range(6):
            plane = (sites.surface.flatten(xy + steps, sites.centre) - self._centre) / self.unit
            xy = xy + (wanted - plane[0]) @ np.linalg.solve(plane[1:] - plane[0], steps[1:])
        return xy

    def _source_of(self, shape: Floats) -> Floats:
        return self._axes @ shape[self._width :] if self._source is None else self._source

    def _terms(self, shape: Floats, points: Floats) -> Floats:
        squares = (points - self._source_of(shape)) ** 2
        squares = squares if self._width == 2 else squares.sum(axis=1, keepdims=True)
        below = 1 + squares @ np.exp(shape[: self._width])
        return np.column_stack([np.ones(len(points)), squares / below[:, None]])

    def _fitted(self, shape: Floats, rows: Mask) -> tuple[Floats, Floats]:
        """The upper coefficients, and these rows' residuals."""
        terms, values = self._terms(shape, self.places[rows]), self.data.values[rows]
        upper = np.linalg.lstsq(terms, values - self.data.level, rcond=None)[0]
        upper[0] += self.data.level
        return upper, values - terms @ upper

    def _misfit(self, shape: Floats, rows: Mask) -> float:
        return float(np.sum(self._fitted(shape, rows)[1] ** 2))

    def _starts(self, gap: float, extent: float, progress: Progress) -> list[Floats]:
        """The best reach for each of the likeliest sources: extreme points, and some others."""
        random, order = np.random.default_rng(0), np.argsort(self.data.values)
        rows = random.permutation(len(order)) < _MOST_TRIED
        tried = np.unique([*order[:5], *order[-5:], *random.permutation(order)[:_TRIED_SOURCES]])
        lower = -2 * np.log(np.geomspace(gap, extent, _TRIED_REACHES))
        if self._source is not None:
            return [np.repeat(own, self._width) for own in lower]
        best = []
        for source in self.places[tried] @ self._axes:
            progress.check()
            shapes = [np.append(np.repeat(own, self._width), source) for own in lower]
            best.append(min(shapes, key=lambda shape: self._misfit(shape, rows)))
        return sorted(best, key=lambda shape: self._misfit(shape, rows))[:_DESCENTS]

    def _descend(self, start: Floats, rows: Mask, progress: Progress) -> Floats:
        progress.check()
        spread = self.data.values.std()
        return least_squares(
            lambda shape: self._fitted(shape, rows)[1] / spread,
            np.clip(start, *self._bounds),
            bounds=self._bounds,
        ).x

    def _summarise(self) -> None:
        shape, width, data = self._shape, self._width, self.data
        self._upper, self.residuals = self._fitted(shape, np.ones(len(data), bool))
        self.coefficients = np.concatenate([self._upper, np.exp(shape[:width]), shape[width:]])
        slopes = [
            (self._terms(shape + step, self.places) - self._terms(shape - step, self.places))
            @ (self._upper / 2e-6)
            for step in 1e-6 * np.eye(len(shape))
        ]
        self.design = np.column_stack([self._terms(shape, self.places), *slopes])
        self.design[:, 1 + width : 1 + 2 * width] /= np.exp(shape[:width])
        sizes = np.maximum(np.linalg.norm(self.design, axis=0), 1e-300)
        basis, strengths, axes = np.linalg.svd(self.design / sizes, full_matrices=False)
        self._basis = basis[:, strengths > _SINGULAR]
        strengths = np.where(strengths > _SINGULAR, strengths, np.nan)
        spreads = np.linalg.norm(axes.T / strengths, axis=1) / sizes
        self.errors = spreads * np.linalg.norm(self.residuals) / self.degrees_of_freedom**0.5
        self.p_values = np.full(len(self.errors), np.nan)  # with no source, the rest has no meaning

    def _leave_out(self, progress: Progress) -> None:
        data, shape = self.data, self._shape
        self.left_out = data.values - self._errors_without_places(self._basis)
        if data.place_count <= _MOST_REFITTED:
            for place in range(data.place_count):
                progress.update(place / data.place_count)
                held = data.place == place
                own = self._descend(shape, ~held, progress)
                self.left_out[held] = (
                    self._terms(own, self.places[held]) @ self._fitted(own, ~held)[0]
                )

    def _remarks(self) -> list[Note]:
        (x, y), reaches = self.source_xy, np.exp(-self._shape[: self._width] / 2) * self.unit
        ways = ["east and west", "north and south"] if self._width == 2 else ["from it"]
        halves = " and ".join(f"{figure(reach, 3)} m {way}" for reach, way in zip(reaches, ways))
        notes = [Note(f"The source is at ({x:.8g}, {y:.8g}). Half of the change is done {halves}.")]
        if (np.abs(self._bounds - self._shape) < 1e-3 * np.ptp(self._bounds, axis=0)).any():
            text = "The source or its reach ended at the limit of the search, and is no estimate."
            notes.append(warning(f"{text} A polynomial may suit better."))
        if not self.errors[0] < self.data.values.std():
            notes.append(warning("The points say little of the value at the source itself."))
        if not np.nanmean((self.data.values - self.left_out) ** 2) < self.data.values.var():
            notes.append(warning("This surface predicts no better than the values' mean does."))
        return notes
