"""A short job through each part of the core, reports included, with no QGIS.

The rest of the suite judges these parts through QGIS, which cannot be had with other versions of
its libraries. Each case gives numbers by name, and pages.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.sparse import csr_matrix, identity
from shapely.geometry import Polygon, box

import netkrig_core as nk
from netkrig_core.covariance.components.basis import BASES
from netkrig_core.data.distances import Metric
from netkrig_core.data.observations import observe
from netkrig_core.data.placing.grid import grid_over
from netkrig_core.data.placing.neighbours import Neighbourhood
from netkrig_core.data.sites import sites_at
from netkrig_core.data.tables.sheet import Sheet
from netkrig_core.example.simulated import example_data
from netkrig_core.inference.comparison import compare, straight_line_baseline
from netkrig_core.inference.fit import fit_model
from netkrig_core.inference.mode import Method
from netkrig_core.inference.validation_by_regions import leave_regions_out
from netkrig_core.inference.variogram import by_direction, by_flow
from netkrig_core.network.lines import as_lines
from netkrig_core.network.streams.notes import flow_notes
from netkrig_core.posterior.draws import simulate
from netkrig_core.posterior.records import records_of
from netkrig_core.posterior.summing.blocks import block_means
from netkrig_core.posterior.summing.lines import along_lines
from netkrig_core.posterior.summing.periods import over_a_period, trend_weights
from netkrig_core.report.advice.verdict import kriging_verdict
from netkrig_core.report.areas import area_report
from netkrig_core.report.kriging.sections import KrigingRun, kriging_report
from netkrig_core.report.matrix import matrix_report
from netkrig_core.report.network import network_report
from netkrig_core.report.trend_surface import trend_report
from netkrig_core.report.validity import validity_report
from netkrig_core.report.variogram import variogram_report
from netkrig_core.support.progress import SILENT
from netkrig_core.support.round_numbers import class_breaks
from netkrig_core.tasks.areas.fit import Budget
from netkrig_core.tasks.areas.graph import area_graph, border_lines
from netkrig_core.tasks.areas.model_file import save_area_model
from netkrig_core.tasks.areas.panel import link_pairs, log_rates, long_cells, make_panel
from netkrig_core.tasks.areas.polygons import Polygons
from netkrig_core.tasks.areas.structures import MODELS
from netkrig_core.tasks.areas.study import Options, study_areas
from netkrig_core.tasks.interpolation.autocorrelated import AutocorrelatedTrend
from netkrig_core.tasks.interpolation.diffusion import Diffusion
from netkrig_core.tasks.interpolation.interpolators import METHODS, Interpolator, Rule
from netkrig_core.tasks.interpolation.trend_surface import TrendSurface
from netkrig_core.tasks.network_measures import measures_of_lines
from netkrig_core.tasks.validity.candidate import Candidate
from netkrig_core.tasks.validity.check import check_validity
from netkrig_core.tasks.validity.variography import study_variogram

from .networks import RING, lattice
from .records import seasonal_values, visits
from .rivers import grown, shaken, turned

SUBTITLE = "<b> Zürich"


def scattered(count, columns):
    """Evenly spread numbers in (0, 1) that no version of numpy's generators can change."""
    return np.outer(np.arange(1, count + 1), np.sqrt([2, 3, 5, 7][:columns])) % 1


@cache
def town():
    across, along, noise = scattered(70, 3).T
    xy = np.column_stack([np.round(across * 5) * 200, along * 1000])
    xy[::2] = xy[::2, ::-1]
    values = 10 + np.sin(xy[:, 0] / 170) + np.cos(xy[:, 1] / 230) + 1.5 * noise
    return nk.locate(xy, nk.build_network(lattice(6, 200.0))), values


def pieces():
    return nk.cut_pieces(town()[0].network, 100)


def few(*arrays):
    return np.concatenate([np.ravel(array)[:: 1 + np.size(array) // 3] for array in arrays])


def kriging_page(model, covariates=None, blocks=None, trials=()):
    cut = pieces()
    found = model.predict(cut.sites, covariates)
    baseline = straight_line_baseline(model, 0, SILENT)
    verdict = kriging_verdict(model, found, cut.length, 0.9, baseline)
    run = KrigingRun(
        "value", model, baseline, cut.sites, cut.lines, found, 0.9, blocks, trials, verdict
    )
    return few(found.pred, found.se), kriging_report(run, SUBTITLE, model.notes, SILENT)


def automatic(folder):
    sites, values = town()
    data = observe(sites, values, {"east": sites.xy[:, 0]})
    model = fit_model(data, [], Method())
    trials = compare(model, "exponential", Method(), 0.9, SILENT)
    _, blocks = leave_regions_out(model, 3, 0, SILENT)
    numbers, page = kriging_page(model, {"east": pieces().sites.xy[:, 0]}, blocks, trials)
    return {"map": numbers, "blocks": [blocks.rmspe], "page": page}


def further_inputs(folder):
    sites, values = town()
    random, network = np.random.default_rng(0), sites.network
    columns = {f"x{number}": random.normal(size=len(values)) for number in range(12)}
    values = values + columns["x0"] ** 2
    columns["x1"][0] = -999
    other = sites.followed_by(pieces().sites.take(slice(None, None, 9)))
    secondary = {"other": (other, np.sin(other.xy[:, 0] / 200) + random.normal(0, 0.1, len(other)))}
    at_a_corner = np.flatnonzero((network.ends == network.ends[0, 0]).any(axis=1))
    dams = sites_at(network, at_a_corner, network.length[at_a_corner] / 2)
    model = nk.fit(
        sites, values, covariates=columns, terms="x2:x3", secondary=secondary, barriers=dams
    )
    numbers, page = kriging_page(model, dict.fromkeys(columns, 1.0))
    return {"map": numbers, "slope": [model.coefficients[1].se], "page": page}


def families(folder):
    sites, values = town()
    counts = nk.fit(sites, np.floor(np.exp(values - 9.5)), nk.WhittleMatern1(), family="poisson")
    seen = nk.fit(sites, (values > 10.7) * 1.0, nk.Resistance(), family="binomial")
    (expected, page), (chances, other) = kriging_page(counts), kriging_page(seen)
    return {"counts": expected, "presences": chances, "page": page, "other page": other}


def measured_families(folder):
    (sites, values), found = town(), {}
    for name, cells, options in (
        ("gamma", np.exp(values - 10), {"family": "gamma"}),
        ("beta", np.clip((values - 9.4) / 2.8, 0, 1), {"family": "beta"}),
        ("limits", np.where(values < 10, "<10", values.astype(str)), {"transform": "log"}),
    ):
        model = nk.fit(sites, cells, nk.Resistance(), **options)
        prediction = model.predict(pieces().sites)
        found[name] = few(prediction.pred, prediction.upper, model.leave_one_out.log_score)
        found[f"{name} page"] = kriging_page(model)[1]
    return found


def repeats_and_size(folder):
    (sites, values), rows = town(), np.arange(100) % 70
    noisy = values[rows] + scattered(100, 4)[:, 3] / 2
    numbers, page = kriging_page(nk.fit(sites.take(rows), noisy, nk.WhittleMatern1()))
    many = nk.locate(1000 * scattered(5100, 2), sites.network)
    heights = np.sin(many.xy[:, 0] / 40) + np.cos(many.xy[:, 1] / 55) + scattered(5100, 3)[:, 2]
    fixed, found = "euclidean.sill=1; euclidean.range=150; nugget=0.1", {}
    for name, count, others, more in (
        ("tiles", 5100, (), ""),
        (
            "neighbours",
            1600,
            (nk.WhittleMatern1(),),
            "; whittle_matern_1.sill=1; whittle_matern_1.range=300",
        ),
    ):
        model = nk.fit(
            many.take(slice(count)), heights[:count], nk.Euclidean(), *others, fixed=fixed + more
        )
        predictive = model.predictive(pieces().sites, {}, SILENT)
        whole = block_means(predictive, csr_matrix(pieces().length), 0.9, SILENT, is_discrete=False)
        assert np.mean(simulate(predictive, 40, 0, SILENT).var(axis=1) / predictive.sd**2) > 0.85
        found[name] = few(
            predictive.mean.std(), predictive.sd.mean(), model.leave_one_out.rmspe, whole.se
        )
    return {**found, "repeats": numbers, "page": page}


def roads(folder):
    (sites, values), lines = town(), lattice(6, 200.0)
    network = nk.build_network(lines, classes=["<b> Zürich", "lane", "lane"] * 4)
    sites, cut = nk.locate(sites.xy, network), nk.cut_pieces(network, 100)
    is_main = network.edges.feature[sites.edge] % 3 == 0
    model = nk.fit(sites, np.exp(values - 10 + 2 * is_main))
    predictive = model.predictive(cut.sites, {}, SILENT)
    weights = csr_matrix((cut.lines.feature == np.arange(12)[:, None]) / 10)
    streets, found = (
        along_lines(predictive, weights, np.full(weights.shape[0], 200.0), SILENT, holds=False),
        predictive.prediction(0.9),
    )
    run = KrigingRun("value", model, None, cut.sites, cut.lines, found, 0.9)
    return {
        "map": few(found.pred, found.se),
        "streets": few(*streets.moments()),
        "measures": few(measures_of_lines(network, as_lines(lines))["betweenness"].filled()),
        "page": kriging_report(run, SUBTITLE, model.notes, SILENT),
    }


def rivers(folder):
    random = np.random.default_rng(0)
    lines, sizes = grown(random, 20, 3)
    drawn = shaken(turned(lines, np.arange(len(lines)) % 4 == 0), random)
    network = nk.build_network(drawn, junctions="ends", flow=sizes)
    sites, cut = nk.locate([line[1] for line in lines], network), nk.cut_pieces(network, 200)
    values = np.log(sizes) + sites.xy[:, 0] / 900 + random.normal(0, 0.2, len(sites))
    model = nk.fit(sites, values, estimation="ml")  # samples of settings differ between libraries
    found = model.predict(cut.sites)
    measures = measures_of_lines(network, as_lines(drawn), {"size": sizes})
    run = KrigingRun("value", model, None, cut.sites, cut.lines, found, 0.9)
    return {
        "map": few(found.pred, found.se),
        "measures": few(
            *(measures[name].filled() for name in ("strahler", "size_sum", "additive_value"))
        ),
        "page": kriging_report(run, SUBTITLE, flow_notes(network.streams), SILENT),
    }


def in_time(folder):
    sites, place, random = visits(12, 30)
    days = np.datetime64("2012-01") + sites.time.astype(np.int64).astype("m8[M]")
    values = np.exp(seasonal_values(sites, place, random) / 6)
    fitted = nk.fit(sites.with_times(days.astype(str)), values, nk.Resistance(), transform="log")
    nk.save_model(fitted, folder / "m.json")
    model, times = nk.load_model(folder / "m.json", sites.network), fitted.data.times
    first = np.unique(place, return_index=True)[1][:2]
    targets = model.data.sites.take(np.tile(first, len(times))).with_times(
        np.repeat(np.unique(days), 2)
    )
    predictive, slope = (
        model.predictive(targets, None, SILENT),
        trend_weights(times, model.periods, 365.0),
    )
    found = predictive.prediction(0.9)
    period = over_a_period(predictive, identity(2, format="csr"), slope, 0.9, SILENT)
    records = records_of(
        model.data,
        np.where(place < 2, place, -1),
        targets.labels[:2],
        times,
        found,
        model.leave_one_out,
    )
    run = KrigingRun(
        "value",
        model,
        None,
        targets.take(slice(2)),
        None,
        found.take(np.arange(2)),
        0.9,
        records=records,
    )
    return {
        "map": few(found.pred, found.se),
        "errors": [check.rmspe for check in model.checks_in_time.values()],
        "period": few(period["mean_se"], period["trend"], period["trend_se"]),
        "page": kriging_report(run, SUBTITLE, model.notes, SILENT),
    }


def totals_and_draws(folder):
    (sites, values), cut, found = town(), pieces(), {}
    west = cut.sites.xy[:, 0] < 500
    sizes = csr_matrix(np.array([west, ~west]) * cut.length)
    for name, component, transform in (
        ("markov", nk.WhittleMatern2(), "none"),
        ("dense", nk.Resistance(), "log"),
        ("low rank", nk.ReducedRank(knots=sites.take(np.arange(20))), "sqrt"),
    ):
        fixed = "reduced_rank.range=900" * (name == "low rank")  # its optimum is a flat ridge
        fitted = nk.fit(sites, values, component, transform=transform, fixed=fixed)
        nk.save_model(fitted, folder / "m.json")
        model = nk.load_model(folder / "m.json", sites.network)
        predictive = model.predictive(cut.sites, {}, SILENT)
        means = block_means(predictive, sizes, 0.9, SILENT, is_discrete=False)
        draws, chance = simulate(predictive, 4000, 0, SILENT), predictive.exceedance(10.5)
        assert np.abs((draws > 10.5).mean(axis=1) - chance).max() < 0.04
        found[name] = few(means.mean, means.se, chance)
    return found


def in_the_plane(folder):
    (sites, values), found = town(), {}
    flat = nk.locate(sites.xy)
    cells = nk.locate(grid_over(np.array([50.0, 50, 950, 950]), nk.Plane(), None, 25).centres())
    for method in METHODS:
        rule = Interpolator(observe(flat, values), Rule(method, 2.0, 1, Neighbourhood(12, 900.0)))
        found[method] = few(rule.predict(cells, SILENT), np.nanmean(rule.leave_one_out(SILENT)))
    for shape in BASES:
        for name, on in (("plane", flat), ("lines", sites)):
            model = nk.fit(on, values, nk.Basis(shape, 15))
            found[f"{shape} in {name}"] = [model.leave_one_out.rmspe]
    local = nk.fit(flat, values, nk.Euclidean()).within(Neighbourhood(15, None))
    twice = observe(flat.take(np.arange(80) % 70), np.append(values, values[:10] + 0.2))
    surface = TrendSurface(twice, 3, 0.05)
    return {
        **found,
        "local": few(local.predict(cells).pred, local.leave_one_out.rmspe),
        "norm": [nk.fit(flat, values, nk.Norm()).leave_one_out.rmspe],
        "trend": few(surface.predict(cells), surface.is_extrapolated(cells).sum()),
        "legend": class_breaks(values)[0],
        "page": trend_report(surface, "value", SUBTITLE, surface.notes),
    }


def validity(folder):
    sites, kernels = town()[0], [Candidate("gaussian"), Candidate("exponential")]
    model = Candidate("gaussian", 400.0, 1.0, 0.01)
    check = check_validity(sites, Metric("shortest"), kernels, model=model, targets=pieces().sites)
    ring = nk.locate([(10, 0), (100, 40), (30, 100), (0, 70)], nk.build_network([RING]))
    small = check_validity(ring, Metric("resistance"), kernels)
    return {
        "verdict": [check.min_eigenvalue, check.scans[0].limit, check.verdict.negative_loo],
        "page": validity_report(check, SUBTITLE, check.notes),
        "ring page": validity_report(small, SUBTITLE, small.notes),
    }


def variograms(folder):
    (sites, values), found = town(), {}
    comb = [[(0, y), (0, y - 200)] for y in range(200, 1201, 200)]
    comb += [[(1000, y), (0, y)] for y in range(200, 1001, 200)]
    river = nk.locate(sites.xy, nk.build_network(comb))
    for name, on, metric, classes in (
        ("directions", sites, "euclidean", by_direction(sites, 2)),
        ("flow", river, "shortest", by_flow(river)),
    ):
        data, kernels = observe(on, values), [Candidate("spherical")]
        study = study_variogram(data, Metric(metric), kernels, classes=classes)
        found[name] = few(study.overall.gamma, study.fits[0].criterion)
        found[f"{name} page"] = variogram_report(study, "value", 0.9, SUBTITLE, study.notes)
    return found


def trips(folder):
    sites, ways = town()[0], np.arange(12) % 3 - 1
    network = nk.build_network(lattice(6, 200.0), directions=ways, speeds=["30 mph", None] * 6)
    stops = nk.locate(sites.xy, network)
    near, back = nk.nearest(stops, count=3), nk.nearest(stops, stops.take([0, 1]), radius=1.0)
    rows = [(str(a), str(b), d) for a, b, d in zip(near.origin, near.target, near.distance)]
    table = nk.read_distance_table([("from", "to", "cost"), *rows], rule="mean")
    whole = nk.distance_matrix(nk.locate(sites.xy, table))
    return {
        "matrix": few(nk.distance_matrix(stops)[0]),
        "nearest": few(near.distance, len(back.distance)),
        "paths": [sum(path.metres for path in found.paths()) for found in (near, back)],
        "straight": few(nk.nearest(stops, radius=150, metric="norm", norm=1).distance),
        "table": [whole[np.isfinite(whole)].sum()],
    }


def surfaces_and_matrices(folder):
    sites, values = town()
    data = observe(nk.locate(sites.xy), values)
    squares = ((sites.xy - (300, 600)) ** 2).sum(axis=1) / 200**2
    source = Diffusion(observe(data.sites, squares / (1 + squares) + 0.02 * values))
    local = AutocorrelatedTrend(data, 1)
    check = nk.check_covariance(np.exp(-((nk.distance_matrix(sites) / 400) ** 2)))
    return {
        "source": source.source_xy,
        "correlogram": few(TrendSurface(data, 2).correlogram.moran),
        "local": few(local.local),
        "matrix": [check.min_eigenvalue],
        "source page": trend_report(source, "value", SUBTITLE, source.notes),
        "local page": trend_report(local, "value", SUBTITLE, local.notes),
        "matrix page": matrix_report(check, SUBTITLE, check.notes),
    }


def areas(folder):
    squares = [box(x, y, x + 1, y + 1) for x in range(4) for y in range(3)]
    shapes = Polygons([square.wkb for square in squares], lambda xy: xy * 1000)
    labels = np.array([f"a{number}" for number in range(12)], object)
    centres = nk.locate(shapes.centres(), labels=labels)
    rook = labels[shapes.neighbours("rook", 1.0, SILENT).pairs].tolist()
    pairs, _ = link_pairs(Sheet("links", [["origin", "target"], *rook]), labels)
    wave = np.sin(np.add.outer(np.arange(15) * 2.0, centres.xy.sum(axis=1) / 2500))
    counts = np.round(30 + 12 * wave + 14 * scattered(180, 1).reshape(15, 12))
    rows = [[labels[area], year, counts[year, area]] for year, area in np.ndindex(15, 12)]
    sheet = Sheet("table", [["id", "year", "count"], *rows[1:]])
    cells = long_cells(sheet, "id", "year", labels)
    rates = log_rates(cells.spread(sheet.numbers("count")), np.ones((15, 12)))
    panel, graph = make_panel(centres, cells.replicates, rates, {}), area_graph(centres, pairs)
    mode = study_areas(graph, panel, Options(), Budget("map"), list(MODELS))
    sampled = study_areas(graph, panel, Options(), Budget("mcmc", 80, 2, 0))
    assert np.abs(sampled.summary.signal - mode.summary.signal).max() < 0.15
    save_area_model(sampled, folder / "areas.json", {})
    borders = border_lines(graph, shapes.shared_borders(graph.links, 1.0, SILENT))
    known = np.where(np.arange(12) % 3, rates[3], np.nan)
    filled = nk.load_model(folder / "areas.json").predict(known)
    assert np.abs(filled.pred - mode.model.simulate(600, known).mean(axis=1)).max() < 0.1
    return {
        "smoothed": few(mode.summary.signal),
        "borders": [np.ptp(part, axis=0).max() for part in borders][:3],
        "links": [len(pairs), len(shapes.neighbours("queen", 1.0, SILENT).pairs)],
        "page": area_report(
            replace(mode, outlines=shapes.outlines(), borders=borders),
            "count",
            SUBTITLE,
            mode.notes,
        ),
        "sampled page": area_report(sampled, "count", SUBTITLE, sampled.notes),
    }


def untidy_shapes(folder):
    bow_tie = Polygon([(0, 0), (4, 4), (4, 0), (0, 4)])
    hole_outside = Polygon(box(0, 0, 4, 4).exterior, [box(3, 1, 6, 2).exterior])
    shapes = Polygons([bow_tie.wkb, hole_outside.wkb])
    assert shapes.repaired == [0, 1]
    assert [shapes.share_of_box(0), shapes.share_of_box(1)] == [8 / 16, 17 / 24]
    assert shapes.contains(0, np.array([[2, 0.5], [0.5, 2], [3.5, 2]])).tolist() == [1, 2]
    network = nk.build_network(example_data(0).lines)
    degrees = nk.build_network([np.array(RING) / 100 + 45], surface=nk.Ellipsoid())
    return {
        "lengths": [network.length.sum(), degrees.length.sum()],
        "page": network_report(network, network.problems, SUBTITLE, network.notes),
    }


CASES = [
    automatic,
    further_inputs,
    families,
    measured_families,
    repeats_and_size,
    roads,
    rivers,
    in_time,
    totals_and_draws,
    in_the_plane,
    validity,
    variograms,
    trips,
    surfaces_and_matrices,
    areas,
    untidy_shapes,
]
