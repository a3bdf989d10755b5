from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsWkbTypes

from ..netkrig_core.covariance.low_rank import ToppedUpField
from ..netkrig_core.model import Model
from ..netkrig_core.posterior.sums import block_means, require_summable
from ..netkrig_core.support.arrays import AnyArray, Indices
from ..netkrig_core.support.notes import Note, counted, warning
from ..netkrig_core.support.palette import ERRORS
from .parameters import common
from .parameters import definitions as define
from .reading.blocks import Support, read_support
from .reading.layers import Layer
from .shared import saved_models
from .shared.base import Algorithm
from .shared.run import Run
from .shared.translation import tr
from .writing import styles
from .writing.presenting import present
from .writing.shapes import Shapes, own_shapes
from .writing.sinks import rehearse_columns, write_columns


class BlockKriging(Algorithm):
    """Estimates the mean and total over areas, reaches or groups of points, with standard errors.

    Averaging a kriging map gives the right mean but not its error, since the map's errors are
    related. Give a saved model, its lines, and the blocks.

    A polygon takes the lines inside it, or the target points if you give any, or else its whole
    area. The total is the mean times the block's size, in metres, square metres or points, so it
    has meaning only for a value that is per metre, per square metre or per point.
    """

    ID = "blockkriging"
    TITLE = "Means and totals by block"
    GROUP = "predict"
    TAGS = "block kriging,total,mean,abundance,zonal,aggregate,catchment"
    HAS_KRIGING_MODEL = True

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
        run.tell([Note(f"Sizes are in {support.unit}.")])
        is_grouped = bool(field) or layer.shape == "points"
        labels = layer.labels(field) if field else np.full(len(layer), "all", object)
        names, block = np.unique(labels, return_inverse=True)
        block = block if is_grouped else np.arange(len(layer))
        if not is_grouped:
            rehearse_columns(run, "OUTPUT", layer, range(len(layer)))
        columns = _estimate(run, saved.model, support, block)
        rows = (np.arange(len(columns["pred"])) % (block.max() + 1)).tolist()
        if is_grouped:
            shapes = _merged(layer, block, rows)
            written = write_columns(run, "OUTPUT", {"block": names[rows], **columns}, shapes)
        else:
            written = write_columns(run, "OUTPUT", columns, own_shapes(layer, rows), (layer, rows))
        looks = {
            tr("Mean"): styles.graduated(written.name("pred"), columns["pred"]),
            tr("Standard error"): styles.graduated(written.name("se"), columns["se"], ERRORS),
            tr("Total"): styles.graduated(written.name("total"), columns["total"]),
        }
        present(run, "OUTPUT", tr("{}: mean by block").format(saved.field), looks)


def _estimate(run: Run, model: Model, support: Support, block: Indices) -> dict[str, AnyArray]:
    """With replicates, every block comes once for each."""
    sizes, progress = support.sizes(block), run.step(tr("Kriging"), 0.2, 0.95)
    model.require_global("Block kriging")
    require_summable(sizes.shape[0], len(model.data))
    replicates, found = list(model.data.replicates) or [""], []
    for name, step in zip(replicates, progress.split(len(replicates))):
        sites = (
            support.sites.named(replicate=[name] * len(support.sites)) if name else support.sites
        )
        forecast = model.forecast(sites, support.covariates, step.part(0.0, 0.3))
        level, is_discrete = run.number("LEVEL"), support.unit == "points"
        found.append(
            block_means(
                forecast,
                sizes,
                level,
                step.part(0.3, 1.0),
                is_discrete=is_discrete,
                is_in_metres=support.unit == "metres of line",
            )
        )
        run.tell(found[-1].notes)
    mean, se, lower, upper = np.hstack([(f.mean, f.se, f.lower, f.upper) for f in found])
    if any(isinstance(field, ToppedUpField) for field in model.fields):
        text = "With few knots, large blocks' errors are on the wide side. More knots narrow them."
        run.tell([Note(text)])
    if empty := np.count_nonzero(np.isnan(mean)):
        run.tell([warning(f"No estimate for {counted(empty, 'block')} with nothing to predict.")])
    size = np.tile(np.ravel(sizes.sum(axis=1)), len(found))
    means = {"pred": mean, "se": se, "lower": lower, "upper": upper}
    totals = {
        n: size * c for n, c in zip(("total", "total_se", "total_lo", "total_hi"), means.values())
    }
    names = {"replicate": np.repeat(replicates, sizes.shape[0])} if model.data.replicates else {}
    return {**names, **means, "size": size, **totals}


def _merged(layer: Layer, block: Indices, rows: list[int]) -> Shapes:
    parts: list[list[QgsGeometry]] = [[] for _ in range(block.max() + 1)]
    for number, geometry in zip(block, layer.geometries):
        parts[number] += [geometry] * (not geometry.isEmpty())
    merged = [QgsGeometry.collectGeometry(group) for group in parts]
    return Shapes((merged[row] for row in rows), QgsWkbTypes.multiType(layer.wkb_type), layer.crs)
