"""Reading times, finding seasons, and what a fit in time does with them."""

from datetime import date, datetime

import numpy as np
import pytest
from scipy.sparse import identity
from scipy.stats import multivariate_normal

import netkrig_core as nk
from netkrig_core.data.times.clock import YEAR, Clock
from netkrig_core.data.times.reading import read_times, times_in_names
from netkrig_core.data.times.requests import requested_times
from netkrig_core.data.times.seasons import calendar_seasons, find_seasons
from netkrig_core.posterior.summing.periods import over_a_period, trend_weights
from netkrig_core.support.progress import SILENT
from support.networks import lattice, random_sites
from support.records import SPELLINGS, kriged, seasonal_values, visits

DAYS = [date(2011, 12, 31), date(2012, 2, 29), date(2012, 3, 4), date(2013, 9, 1)]
MONTHS = [date(2012 + n // 12, n % 12 + 1, 1) for n in range(24)]


def read(cells, like=None):
    return read_times(cells, lambda row: f"Row {row + 1}", like)


def since_1970(days):
    return [(day - date(1970, 1, 1)).days for day in days]


@pytest.mark.parametrize("form", SPELLINGS)
@pytest.mark.parametrize("days", [DAYS, MONTHS], ids=["days", "firsts of months"])
def test_every_usual_spelling_gives_the_same_days(days, form):
    found = read([day.strftime(form) for day in days])
    assert found.values.tolist() == since_1970(days) and found.clock.kind == "date"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2012-03", "2012-11"], ["2012-03-01", "2012-11-01"]),
        (
            ["03/2012", "Nov 2012", "201212", "2013 Q2", "2013-W02"],
            ["2012-03-01", "2012-11-01", "2012-12-01", "2013-04-01", "2013-01-07"],
        ),
        (["03.2012", "11.2012"], ["2012-03-01", "2012-11-01"]),
        ([20120304, 20121231.0], ["2012-03-04", "2012-12-31"]),
        (
            ["4. März 2012", "1er août 2012", "5 de enero de 2013", "2012年3月4日"],
            ["2012-03-04", "2012-08-01", "2013-01-05", "2012-03-04"],
        ),
        (
            ["2012-03-04T14:30:00Z", "2012-03-04 16:30+02:00", "3/14/2012 2:30 PM"],
            ["2012-03-04 16:30", "2012-03-04 16:30", "2012-03-14 14:30"],
        ),
        (
            ["12/31/2012 12:05:09 am", "2012-03-04 24:00"],
            ["2012-12-31 00:05:09", "2012-03-05 00:00"],
        ),
        ([date(1890, 1, 2), datetime(2012, 3, 4, 6)], ["1890-01-02 00:00", "2012-03-04 06:00"]),
        (np.array(["2012-03-04", "2013"], "M8[D]"), ["2012-03-04", "2013-01-01"]),
        ([2003, "2004", 2004.5, "2,005"], ["2003", "2004", "2004.5", "2005"]),
        (["2008/09", "2009/10"], ["2008", "2009"]),
        ([97, 98, 99, 0, "01"], ["1997", "1998", "1999", "2000", "2001"]),
        (["2012-010", "13/5/68", "May-15"], ["2012-01-10", "1968-05-13", "2015-05-01"]),
        ([2012010100, 2012010123], ["2012-01-01 00:00", "2012-01-01 23:00"]),
        (["2012-01-01T00:00+10:00"], ["2012-01-01"]),
        ([1, "2,5", 40000], ["1", "2.5", "40000"]),
    ],
)
def test_other_ways_to_write_a_time(cells, expected):
    found = read(cells)
    texts = [found.clock.text(time) for time in found.values]
    assert texts == expected


def test_years_are_the_same_times_as_their_first_days_and_a_missing_time_is_none():
    assert read([2003, None, "NA", 2012]).values == pytest.approx(
        read(["2003-01-01", "", "9999-12-31", "1 Jan 2012"]).values, nan_ok=True
    )


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["03/04/05", "06/07/08"], "Row 1: '03/04/05' is ambiguous: it could be 200.-0.-0. or 200"),
        ([f"01/{month:02}/2012" for month in range(1, 13)], "'01/02/2012' is ambiguous"),
        (["13/01/2012", "01/13/2012"], "do not have the day, the month and the year in the same"),
        (["2012-01-01", "2012-02-30"], "Row 2: '2012-02-30' is not a date"),
        (["spring", "autumn"], "Row 1: 'spring' is not a date"),
        (["15 May", "20 May"], "'15 May' is not a date"),
        ([*range(20120101, 20120111), 20120230], "Row 11: '20120230' is not a date"),
        (["12:30"], "'12:30' is not a date"),
    ],
)
def test_what_cannot_be_known_is_named(cells, message):
    with pytest.raises(nk.NetKrigError, match=message):
        read(cells)


def test_a_reading_that_rests_on_even_gaps_is_said():
    (note,) = read([day.strftime("%d/%m/%Y") for day in MONTHS]).notes
    assert note.warning and "'01/02/2012' is ambiguous" in note.text and "day, month" in note.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2012-03-04; 5 Jan 2012,2012-03-04", ["2012-01-05", "2012-03-04"]),
        ("Jan 5, 2012", ["2012-01-05"]),
        (
            "2012-01-31 to 2012-04-30 by 1 month",
            ["2012-01-31", "2012-02-29", "2012-03-31", "2012-04-30"],
        ),
        ("2014..2015 every year", ["2014-01-01", "2015-01-01"]),
        ("2012-01-01 to 2012-01-20 by 2 weeks", ["2012-01-01", "2012-01-15"]),
        ("2012 to 2012", ["2012-02-29", "2012-03-04"]),
        ("2012-Q1 to 2012-Q2 by 5 months", ["2012-01-01", "2012-06-01"]),
        ("2012-W01 to 2012-W02 by 1 week", ["2012-01-02", "2012-01-09"]),
        ("all", list(map(str, DAYS))),
    ],
)
def test_times_are_asked_for_as_lists_and_ranges(text, expected):
    found = requested_times(text, np.array(since_1970(DAYS), float), Clock("date"), "TIMES")
    assert list(map(Clock("date").text, found)) == expected


@pytest.mark.parametrize(
    "text",
    ["soon", "12", "2013 to 2012", "2020 to 2021", "2012 to 2013 by 3", "2012 to 2013 by 1 second"],
)
def test_a_bad_request_names_its_parameter(text):
    with pytest.raises(nk.NetKrigError, match="TIMES"):
        requested_times(text, np.array(since_1970(DAYS), float), Clock("date"), "TIMES")


@pytest.mark.parametrize(
    ("names", "subject", "times"),
    [
        (["aadt_2019", "aadt_2020"], "aadt", ["2019", "2020"]),
        (["no2_2018", "no2_2019"], "no2", ["2018", "2019"]),
        (["2018_mean", "2019_mean"], "mean", ["2018", "2019"]),
        (["y2018", "y2019"], "", ["2018", "2019"]),
        (["X2012.01.15", "X2012.02.15"], "", ["2012-01-15", "2012-02-15"]),
        (["t_jan_2012", "t_jun_2012"], "", ["2012-01-01", "2012-06-01"]),
        (["month_01", "month_02", "month_10"], "month", ["1", "2", "10"]),
        (["marten2012", "marten2013"], "marten", ["2012", "2013"]),
        (["aadt99", "aadt00", "aadt01", "aadt02"], "aadt", ["1999", "2000", "2001", "2002"]),
        (["pm10_1", "pm10_2"], "pm10", ["1", "2"]),
    ],
)
def test_a_wide_table_s_names_hold_its_times(names, subject, times):
    assert times_in_names(names) == (subject, times)


def wandering(random, count, kept=0.7):
    series = random.normal(size=count)
    for index in range(1, count):
        series[index] = kept * series[index - 1] + np.sqrt(1 - kept**2) * series[index]
    return series


@pytest.mark.slow
def test_seasons_are_found_and_are_seldom_invented():
    random, steps = np.random.default_rng(0), np.arange(60.0)
    assert find_seasons(
        steps, wandering(random, 60) + 2 * np.sin(steps * 2 * np.pi / 7), Clock()
    ) == [7]
    hours = np.sort(random.choice(24 * 800, 3000, replace=False)) / 24
    values = (
        wandering(random, 3000) + np.cos(2 * np.pi * hours) + 3 * np.sin(2 * np.pi * hours / YEAR)
    )
    assert calendar_seasons(hours, Clock("datetime")) == [YEAR, 7, 1]
    assert find_seasons(hours, values, Clock("datetime"), [YEAR, 7, 1]) == []
    tide = values + np.cos(2 * np.pi * hours / 14.77)
    assert find_seasons(hours, tide, Clock("datetime"), [YEAR, 7, 1]) == [
        pytest.approx(14.77, rel=0.01)
    ]
    months = steps * YEAR / 12
    invented = [
        find_seasons(months, wandering(random, 60, kept), Clock("date"), [YEAR])
        for kept in (0, 0.5, 0.9) * 20
    ]
    assert sum(map(len, invented)) <= 3


def test_months_hold_no_week_and_a_spreadsheet_s_days_have_a_year():
    random, days = np.random.default_rng(0), np.array(since_1970(MONTHS), float)
    values = (
        5 * np.sin(2 * np.pi * days / YEAR)
        + 2 * np.sin(6 * np.pi * days / YEAR)
        + random.normal(0, 0.1, 24)
    )
    assert (
        calendar_seasons(days, Clock("date"))
        == find_seasons(days + 25_569, values, Clock())
        == [YEAR]
    )


def test_a_slip_of_a_time_is_left_out_and_named():
    sites, place, random = visits(8, 12)
    time = np.append(2102, 2000 + sites.time[1:])
    model = nk.fit(sites.with_times(time), random.normal(size=len(place)), nk.Resistance())
    assert len(model.data) == len(place) - 1 and any("(2102)" in str(note) for note in model.notes)


@pytest.mark.parametrize("count", [3, 30])
def test_a_forecast_follows_a_clear_trend_of_a_short_record(count):
    sites, place, random = visits(10, count, 1.0)
    values = (
        sites.time
        + 3 * np.sin(sites.time * np.pi / 6) * (count > 3)
        + random.normal(0, 0.2, len(place))
    )
    model, ahead = nk.fit(sites, values, nk.Resistance()), np.array([36.0, 48.0, 60.0])
    found = model.predict(sites.take([0, 0, 0]).with_times(ahead))
    assert (np.abs(found.pred - ahead) < 3 * found.se).all() and (np.diff(found.se) > 0).all()


def test_a_trend_is_the_slope_beside_the_season():
    times = np.arange(30.0)
    weights = trend_weights(times, [12.0], 12.0)
    assert weights @ (4 + 0.5 * times + 9 * np.sin(np.pi * times / 6 + 1)) == pytest.approx(6)
    assert np.isnan(trend_weights(times[:12], [12.0], 12.0)).all()


@pytest.fixture(scope="module")
def seasonal():
    sites, place, random = visits(16, 36)
    values = seasonal_values(sites, place, random)
    return nk.fit(sites, values, transform="none", season=12), values


def test_auto_keeps_what_the_data_has_and_shrinks_the_rest(seasonal):
    model, _ = seasonal
    assert {"seasonal_place.sill", "changing.time_range"} <= set(model.parameters)
    sites, place, random = visits(30, 12)
    still = nk.fit(sites, random.normal(size=30)[place] + 0.2 * random.normal(size=len(place)))
    changing = [v for n, v in still.parameters.items() if n.startswith("changing") and "sill" in n]
    assert not still.periods and 0 < sum(changing) < 0.05


def test_a_mean_and_a_trend_have_the_errors_of_their_sums(seasonal):
    model, times = seasonal[0], np.arange(30.0)
    places = random_sites(model.data.sites.network, 3, np.random.default_rng(1))
    predictive = model.predictive(
        places.take(np.tile(np.arange(3), 30)).with_times(np.repeat(times, 3)), None, SILENT
    )
    slope = trend_weights(times, model.periods, 1.0)
    found = over_a_period(predictive, identity(3, format="csr"), slope, 0.9, SILENT)
    matrix = predictive.process.joint(predictive.targets, predictive.design)[1]
    for name, weights in (("mean", np.full(30, 1 / 30)), ("trend", slope)):
        weights = np.kron(weights, np.eye(3))
        assert found[name] == pytest.approx(weights @ predictive.mean)
        assert found[f"{name}_se"] ** 2 == pytest.approx(
            np.diag(weights @ matrix @ weights.T), rel=1e-5
        )
        assert found[f"{name}_hi"] == pytest.approx(found[name] + 1.644853627 * found[f"{name}_se"])


def test_a_saved_model_keeps_its_times(seasonal, tmp_path):
    model = seasonal[0]
    nk.save_model(model, tmp_path / "m.json")
    again = nk.load_model(tmp_path / "m.json", model.data.sites.network)
    targets = model.data.sites.take(np.arange(4)).with_times([-3, 0.5, 20, None])
    for found in (again.predict(targets), model.predict(targets)):
        assert np.isnan(found.pred).tolist() == [False, False, False, True]
    assert again.predict(targets).se == pytest.approx(model.predict(targets).se, nan_ok=True)
    with pytest.raises(nk.NetKrigError, match="each target needs one"):
        model.predict(targets.marked(time=np.empty(0)))


def test_every_row_twice_is_the_same_record(seasonal):
    model, values = seasonal
    rows = np.tile(np.arange(len(values)), 2)
    twice = nk.fit(model.data.sites.take(rows), values[rows], transform="none", season=12)
    assert twice.checks_in_time["gap"].rmspe == pytest.approx(model.checks_in_time["gap"].rmspe)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["times", "replicates"])
def test_a_piece_that_nothing_informs_still_follows_the_time(kind):
    network = nk.build_network([*lattice(5), [(9000, 0), (9003, 0)]])
    sites, place, random = visits(15, 12, 1.0, network=nk.build_network(lattice(5)))
    values, time = (
        5 * np.sin(sites.time) + random.normal(size=15)[place] + 0.3 * random.normal(size=180),
        sites.time,
    )
    sites, stray = nk.locate(sites.xy, network), nk.locate([(9001, 0)] * 2, network)
    given = (
        (lambda s, t: s.with_times(t)) if kind == "times" else (lambda s, t: s.named(replicate=t))
    )
    found = nk.fit(given(sites, time), values, nk.WhittleMatern1()).predict(given(stray, [2, 5]))
    assert found.pred == pytest.approx([values[time == 2].mean(), values[time == 5].mean()], abs=1)


@pytest.mark.parametrize("component", [nk.Resistance(), nk.WhittleMatern1()], ids=repr)
def test_groups_last_through_replicates_that_have_levels(component):
    sites, place, random = visits(10, 5)
    rows = np.append(np.arange(len(place)), [0, 1, 2])
    sites, place, replicate = (
        sites.take(rows).marked(time=np.empty(0)),
        place[rows],
        sites.time[rows],
    )
    values, named = (
        random.normal(size=len(rows)),
        sites.named(group=place // 2, replicate=replicate),
    )
    fixed = (
        f"{component.name}.sill=2; {component.name}.range=200; nugget=0.3; group.sill=0.7; "
        "replicate.sill=1.5"
    )
    model = nk.fit(named, values, component, fixed=fixed, estimation="ml")
    sigma = (2 * model.fields[0].among(sites) + 1.5) * np.equal.outer(replicate, replicate)
    sigma += 0.7 * np.equal.outer(place // 2, place // 2) + 0.3 * np.eye(len(rows))
    density = multivariate_normal(cov=sigma).logpdf(values - model.coefficients[0].estimate)
    assert model.neg2loglik == pytest.approx(-2 * density)
    for own in (0, 7):
        known, wanted = np.flatnonzero(place != own), np.flatnonzero(place == own)
        mean, matrix = kriged(sigma, np.ones((len(rows), 1)), values, known, wanted)
        assert model.validation.pred[wanted] == pytest.approx(mean)
        assert model.validation.se[wanted] ** 2 == pytest.approx(matrix.diagonal())
        rest = nk.fit(named.take(known), values[known], component, fixed=fixed, estimation="ml")
        assert rest.predict(named.take(wanted)).se ** 2 == pytest.approx(matrix.diagonal())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda s: s.with_times([2012] * len(s)), {}, "Every value has the same time, 2012"),
        (lambda s: s.named(replicate=s.time), {}, "a time or replicates, not both"),
        (lambda s: s, {"fixed": "nugget=0"}, "needs a nugget"),
        (lambda s: s, {"season": "1 year"}, "SEASON.*since the times are numbers"),
    ],
)
def test_what_cannot_be_fitted_in_time_is_refused(change, options, message):
    sites, place, random = visits(8, 5)
    with pytest.raises(nk.NetKrigError, match=message):
        nk.fit(change(sites), random.normal(size=len(place)), nk.Resistance(), **options)
