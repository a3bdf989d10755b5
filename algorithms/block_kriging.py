"""The algorithm that estimates means and totals over blocks, from a saved model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core import Model, NetKrigError, Sites
from ..netkrig_core.api.toolkit.answers import (
    BlockMeans,
    Estimate,
    SizeUnit,
    length_unit_of,
    over_columns,
    totals_verdict,
)
from ..netkrig_core.api.toolkit.arrays import AnyArray, CsrMatrix, Floats
from ..netkrig_core.api.toolkit.decisions import EventRate
from ..netkrig_core.api.toolkit.looks import ERRORS
from ..netkrig_core.api.toolkit.messages import Note, counted, warning
from ..netkrig_core.api.toolkit.models import Columns, occasion_of
from .parameters import common, time
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.wanted.blocks import Support, Unit
from .reading.wanted.times import read_times_wanted, unused_time_notes
from .running.run import Run
from .shared import saved_models
from .shared.base import Algorithm
from .shared.blocks import (
    Blocks,
    grouping_definitions,
    limit_definitions,
    read_blocks,
    read_sampling_bias,
)
from .writing.looks import styles
from .writing.looks.occasions import Occasions
from .writing.looks.presenting import present

_UNSUPPORTED = "Much of it is beyond the reach of any observation."


class BlockKriging(Algorithm):
    """Estimates the average, the total, and the length over a limit, each with its likely range.

    The dialog opens on your latest map. Just run it for the whole network, or choose blocks, such
    as districts or catchments, to get a row for each. The answer is at the end of the log.

    The total is the average times the length. So for vehicle-km, or for fish per km, set the unit
    of length to kilometres. With a limit, you also get the length where the value is higher. If the
    map has times, you get a row for each. For crashes, the total is their expected number.

    A polygon counts the lines inside it. If you give target points it counts those instead, and
    with neither it counts its whole area.
    """

    ID = "blockkriging"
    TITLE = "Totals, means and length over a limit"
    METHOD = "totals and means"
    GROUP = "ask"
    TAGS = (
        "means and totals by block,block "
        "kriging,total,sum,mean,average,abundance,zonal,aggregate,catchment,length,km,limit,threshold,standard,exceedance,compliance,traffic,vehicle-km,VKT,VMT"
    )
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        model, network, _, rasters = saved_models.input_definitions()
        blocks = define.layer(
            "BLOCKS",
            "Blocks: areas or reaches to sum over",
            "Polygons, lines or points. With none, the whole network is one block.",
            define.ANY_SHAPE,
            optional=True,
        )
        return [
            model,
            network,
            define.opening_on(blocks, "polygons"),
            *grouping_definitions(),
            *limit_definitions("What is above it is in share_over and size_over."),
            rasters,
            *define.advanced("Time", time.times()),
            *saved_models.option_definitions(
                common.targets("Polygons take these points in place of the lines.")
            ),
            *define.advanced("Uncertainty", common.level()),
            define.sink(
                "OUTPUT",
                "Blocks with means and totals",
                "The mean pred with se, lower and upper; the size; total with total_se, total_lo, "
                "total_hi and its unit; and a caution where the total needs one. A threshold adds "
                "share_over, share_lo, share_hi, size_over, size_lo and size_hi.",
                define.ANY_SHAPE,
            ),
        ]

    def execute(self, run: Run) -> None:
        saved = saved_models.read_saved_model(run, run.step(tr("Reading"), 0.0, 0.2))
        model, blocks = saved.model, read_blocks(run, saved.places)
        model.require_global("Block kriging")
        unit, of_total = blocks.unit, blocks.unit.of_a_total(saved.field)
        if isinstance(model, EventRate):  # its own sizes are in km
            unit, of_total = SizeUnit(length_unit_of("km").name), "events"
            of_total += " a year" if model.events is not None else ""
        text = f"Sizes are in {unit.name}. A total is a mean times a size, so it is in {of_total}."
        run.tell([Note(text)])

        occasions = _occasions(run, model, blocks.support)
        size, found = _estimate(run, model, blocks, occasions)
        size, caution = size / unit.size, read_sampling_bias(run, saved).caution
        columns = _columns(size, found, of_total, caution)
        verdict = totals_verdict(
            columns,
            _row_names(run, blocks, occasions, model),
            field=saved.field,
            unit=unit.name,
            level=run.number("LEVEL"),
            threshold=run.optional_number("THRESHOLD"),
            is_a_rate=isinstance(model, EventRate),
        )
        run.conclude(verdict)
        each = Occasions(np.repeat(occasions, len(blocks.block)), model.data.sites.clock)
        written = blocks.write(run, {**each.columns(), **columns} if len(occasions) else columns)
        written = each.shown(written) if len(occasions) else written
        looks = {
            tr("Mean"): styles.graduated(written.name("pred"), columns["pred"]),
            tr("Standard error"): styles.graduated(written.name("se"), columns["se"], ERRORS),
            tr("Total"): styles.graduated(written.name("total"), columns["total"]),
        }
        title = tr("{}: means and totals").format(saved.field)
        if found[0].share_over is not None:
            shares = styles.graduated(
                written.name("share_over"), columns["share_over"], ERRORS, tails=0, is_a_share=True
            )
            looks = {tr("Share over the threshold"): shares, **looks}
            title = tr("{}: share over {:g}").format(saved.field, run.number("THRESHOLD"))
        # One block is one colour, which would only hide the map.
        present(run, "OUTPUT", title, written.timed(looks), is_hidden=len(blocks.block) == 1)


def _row_names(run: Run, blocks: Blocks, occasions: AnyArray, model: Model) -> list[str]:
    """Each row's block, and its time or replicate. The whole network needs no name."""
    names = blocks.titles(run, np.arange(len(blocks.block))) if len(blocks.block) > 1 else [""]
    if not len(occasions):
        return names
    text = model.data.sites.clock.text if model.data.has_times else "replicate {}".format
    return [", ".join(filter(None, (name, text(own)))) for own in occasions for name in names]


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
    run: Run, model: Model, blocks: Blocks, occasions: AnyArray
) -> tuple[Floats, list[BlockMeans]]:
    """All the rows' sizes, and the blocks' means on each occasion in turn."""
    support, progress = blocks.support, run.step(tr("Adding up"), 0.2, 0.95)
    all_sizes, found = [], []
    for occasion, step in zip(list(occasions) or [None], progress.split(max(len(occasions), 1))):
        size, own = model.block_means(
            *_on(support, blocks.sizes, occasion, model),
            is_discrete=support.unit is Unit.POINTS,
            is_in_metres=support.unit is Unit.METRES,
            threshold=run.optional_number("THRESHOLD"),
            level=run.number("LEVEL"),
            progress=step,
        )
        all_sizes.append(size)
        found.append(own)
        run.tell(own.notes)
    if model.is_topped_up:
        text = "With few knots, large blocks' errors are on the wide side. More knots narrow them."
        run.tell([Note(text)])
    if empty := sum(np.count_nonzero(np.isnan(own.mean)) for own in found):
        text = f"No estimate for {counted(empty, 'block')} with no line or target to predict."
        run.tell([warning(text)])
    return np.concatenate(all_sizes), found


def _columns(size: Floats, found: list[BlockMeans], unit: str, caution: str) -> dict[str, AnyArray]:
    """`unit` is the totals', and the `caution` is for all of them."""
    means = np.hstack([(own.mean, own.se, own.lower, own.upper) for own in found])
    columns = {**dict(zip(("pred", "se", "lower", "upper"), means)), "size": size}
    columns.update(zip(("total", "total_se", "total_lo", "total_hi"), size * means))
    columns["unit"] = np.full(len(size), unit, object)
    is_unsupported = np.concatenate([own.is_unsupported for own in found])
    cautions = np.array([caution, f"{caution} {_UNSUPPORTED}".strip()], object)[1 * is_unsupported]
    columns["caution"] = np.ma.array(cautions, mask=(cautions == "") | np.isnan(means[0]))
    if shares := [own.share_over for own in found if own.share_over is not None]:
        columns.update(over_columns(Estimate.joined(shares), size))
    return columns
