"""The algorithm that estimates means and totals over blocks, from a saved model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsWkbTypes

from ..netkrig_core import Model, NetKrigError, Sites
from ..netkrig_core.api.toolkit.arrays import AnyArray, CsrMatrix, Indices
from ..netkrig_core.api.toolkit.decisions import EventRate
from ..netkrig_core.api.toolkit.looks import ERRORS
from ..netkrig_core.api.toolkit.messages import Note, counted, warning
from ..netkrig_core.api.toolkit.models import Columns, occasion_of
from .layers.layer import Layer
from .parameters import common
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.wanted.blocks import Support, Unit, read_support
from .reading.wanted.times import read_times_wanted, unused_time_notes
from .running.run import Run
from .shared import saved_models
from .shared.base import Algorithm
from .writing.looks import styles
from .writing.looks.occasions import Occasions
from .writing.looks.presenting import present
from .writing.shapes import Shapes, own_shapes
from .writing.sinks import dry_run_columns, write_columns


class BlockKriging(Algorithm):
    """Estimates the mean and total over areas, reaches or groups of points, with standard errors.

    Averaging a kriging map gives the right mean but not its error, since the map's errors are
    related. Give a saved model, its lines, and the blocks.

    A polygon takes the lines inside it, or the target points if you give any, or else its whole
    area. The total is the mean times the block's size, in metres, square metres or points, so it
    has meaning only for a value that is per metre, per square metre or per point. A model
    with time gives each block at each time. For an event rate, sizes are in km and the total is
    the expected number of events.
    """

    ID = "blockkriging"
    TITLE = "Means and totals by block"
    GROUP = "predict"
    TAGS = "block kriging,total,mean,abundance,zonal,aggregate,catchment"
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        model, network, _, rasters = saved_models.input_definitions()
        return [
            model,
            network,
            define.main_layer(
                "BLOCKS", "Blocks", "Polygons, reaches or points.", define.POLYGON, define.ANY_SHAPE
            ),
            define.field(
                "BLOCK_FIELD",
                "Group the blocks by",
                "Features with the same value make one block. Without it, each polygon or line is "
                "a block, and all points together are one.",
                "BLOCKS",
            ),
            rasters,
            *define.advanced(
                common.targets("Polygons take these points in place of the lines."),
                *saved_models.option_definitions(),
                common.level(),
            ),
            define.sink(
                "OUTPUT",
                "Blocks with means and totals",
                "The mean pred with se, lower and upper; the size; and total with total_se, "
                "total_lo and total_hi.",
                define.ANY_SHAPE,
            ),
        ]

    def execute(self, run: Run) -> None:
        saved = saved_models.read_saved_model(run, run.step(tr("Reading"), 0.0, 0.2))
        layer, field = Layer(run, "BLOCKS"), run.text("BLOCK_FIELD")
        support = read_support(run, layer, saved.places)
        unit = "km of line" if isinstance(saved.model, EventRate) else support.unit.value
        run.tell([Note(f"Sizes are in {unit}.")])
        is_grouped = bool(field) or layer.shape == "points"
        labels = layer.labels(field) if field else np.full(len(layer), "all", object)
        names, block = np.unique(labels, return_inverse=True)
        block = block if is_grouped else np.arange(len(layer))
        if not is_grouped:
            dry_run_columns(run, "OUTPUT", layer, range(len(layer)))
        columns, occasions = _estimate(run, saved.model, support, block)
        rows = (np.arange(len(columns["pred"])) % (block.max() + 1)).tolist()
        if is_grouped:
            shapes = _merged(layer, block, rows)
            written = write_columns(run, "OUTPUT", {"block": names[rows], **columns}, shapes)
        else:
            written = write_columns(run, "OUTPUT", columns, own_shapes(layer, rows), (layer, rows))
        written = occasions.shown(written) if occasions else written
        looks = {
            tr("Mean"): styles.graduated(written.name("pred"), columns["pred"]),
            tr("Standard error"): styles.graduated(written.name("se"), columns["se"], ERRORS),
            tr("Total"): styles.graduated(written.name("total"), columns["total"]),
        }
        present(run, "OUTPUT", tr("{}: mean by block").format(saved.field), written.timed(looks))


def _occasions(run: Run, model: Model, support: Support) -> AnyArray:
    """The times or replicates that every block comes once for. Empty if there are none."""
    data, own = model.data, support.sites.time
    run.tell(unused_time_notes(run, data))
    if not data.has_times:
        named = set(support.sites.replicate) - {""}
        if named:
            run.tell([Note("The targets name replicates, so each counts only in its own.")])
        return np.array(sorted(named) or list(data.replicates), object)
    if not len(own):
        return read_times_wanted(run, data, len(support.sites))
    run.tell([Note("The targets have times, so each counts only at its own.")])
    return read_times_wanted(run, data, 1, np.unique(own[np.isfinite(own)]))


def _on(
    support: Support, sizes: CsrMatrix, occasion: Any, model: Model
) -> tuple[Sites, Columns, CsrMatrix]:
    sites, count = support.sites, len(support.sites)
    if occasion is None:
        return sites, support.covariates, sizes
    if model.data.has_times and not len(sites.time):
        sites = sites.marked(time=np.full(count, occasion), clock=model.data.sites.clock)
        return sites, support.covariates, sizes
    if not model.data.has_times and not any(sites.replicate):
        return sites.named(replicate=[occasion] * count), support.covariates, sizes
    if not len(rows := np.flatnonzero(occasion_of(sites) == occasion)):
        raise NetKrigError(f"TIMES: no target has the time {sites.clock.text(occasion)}.")
    return sites.take(rows), {n: c[rows] for n, c in support.covariates.items()}, sizes[:, rows]


def _estimate(
    run: Run, model: Model, support: Support, block: Indices
) -> tuple[dict[str, AnyArray], Occasions | None]:
    whole, progress = support.sizes(block), run.step(tr("Kriging"), 0.2, 0.95)
    model.require_global("Block kriging")
    occasions, found, totals_of_sizes = _occasions(run, model, support), [], []
    for occasion, step in zip(list(occasions) or [None], progress.split(max(len(occasions), 1))):
        sites, covariates, sizes = _on(support, whole, occasion, model)
        size, own = model.block_means(
            sites,
            covariates,
            sizes,
            is_discrete=support.unit is Unit.POINTS,
            is_in_metres=support.unit is Unit.METRES,
            level=run.number("LEVEL"),
            progress=step,
        )
        totals_of_sizes.append(size)
        found.append(own)
        run.tell(found[-1].notes)
    mean, se, lower, upper = np.hstack([(f.mean, f.se, f.lower, f.upper) for f in found])
    if model.is_topped_up:
        text = "With few knots, large blocks' errors are on the wide side. More knots narrow them."
        run.tell([Note(text)])
    if empty := np.count_nonzero(np.isnan(mean)):
        run.tell(
            [
                warning(
                    f"No estimate for {counted(empty, 'block')} with no line or target to predict."
                )
            ]
        )
    size = np.concatenate(totals_of_sizes)
    means = {"pred": mean, "se": se, "lower": lower, "upper": upper}
    totals = {
        n: size * c for n, c in zip(("total", "total_se", "total_lo", "total_hi"), means.values())
    }
    each = (
        Occasions(np.repeat(occasions, whole.shape[0]), model.data.sites.clock)
        if len(occasions)
        else None
    )
    return {**(each.columns() if each else {}), **means, "size": size, **totals}, each


def _merged(layer: Layer, block: Indices, rows: list[int]) -> Shapes:
    parts: list[list[QgsGeometry]] = [[] for _ in range(block.max() + 1)]
    for number, geometry in zip(block, layer.geometries):
        if not geometry.isEmpty():
            parts[number].append(geometry)
    merged = [QgsGeometry.collectGeometry(group) for group in parts]
    return Shapes((merged[row] for row in rows), QgsWkbTypes.multiType(layer.wkb_type), layer.crs)
