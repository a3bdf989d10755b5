"""The log's colours, and that its last lines hold everything important."""

import re

import numpy as np
import pytest

from support.layers import Log, columns_of, point_layer, run


class Coloured(Log):
    """Each line with the colour that QGIS's dialog gives it."""

    def __init__(self):
        super().__init__()
        self.lines = []

    def pushInfo(self, text):
        self.lines.append(("black", text))

    def pushWarning(self, text):
        self.lines.append(("orange", text))

    def pushDebugInfo(self, text):
        self.lines.append(("grey", text))

    def reportError(self, text, fatal=False):
        assert not fatal, "the dialog would end the run"
        self.lines.append(("red", text))

    @property
    def parts(self):
        """The lines before "In short", and those after it."""
        split = self.lines.index(("black", "In short:"))
        items = [(colour, text[2:]) for colour, text in self.lines[split:] if text.startswith("- ")]
        return self.lines[:split], items


def faulty(town):
    """A code for no data, and nine empty cells."""
    values = town.values.astype(object)
    values[7], values[20:29] = -9999.0, None
    return town.inputs(POINTS=town.points(value=values), COVARIANCE="resistance")


@pytest.mark.parametrize("has_report", [False, True])
def test_in_short_repeats_every_warning_worst_first(town, tmp_path, has_report):
    report = {"REPORT": str(tmp_path / "r.html")} if has_report else {}
    before, in_short = run("networkkriging", Coloured(), **faulty(town), **report)["log"].parts
    warned = [line for line in before if line[0] in ("red", "orange")]
    assert len(warned) > 2 and set(warned) <= set(in_short)
    assert in_short[0][0] == "red" and "-9,999" in in_short[0][1]
    colours = [colour for colour, _ in in_short]
    assert colours == sorted(colours, key=["red", "orange", "black"].index)
    assert ("orange", "Left out 9 points with no value.") in in_short
    lists = [colour for colour, text in before if "21, 22, 23" in text]
    assert lists == ([] if has_report else ["grey"])
    assert not has_report or "21, 22, 23" in (tmp_path / "r.html").read_text("utf-8")
    assert {colour for colour, text in before if "resistance.sill=" in text} == {"grey"}


def test_a_tool_with_no_report_ends_with_its_warnings_too(town):
    _, in_short = run("interpolate", Coloured(), **faulty(town))["log"].parts
    assert ("orange", "Left out 9 points with no value.") in in_short


def test_totals_are_told_in_words_that_agree_with_the_layer(town, tmp_path):
    inputs, model = town.inputs(COVARIANCE="resistance"), str(tmp_path / "m.json")
    run("networkkriging", **inputs, MODEL=model)
    asked = {"MODEL": model, "NETWORK": inputs["NETWORK"], "LENGTH_UNIT": "km"}
    found = run("blockkriging", Coloured(), **asked, LINE_BLOCK_FIELD="kind")
    table, (_, in_short) = columns_of(found["OUTPUT"]), found["log"].parts
    for row, (_, text) in enumerate(in_short[:2]):
        assert text.startswith(f"For {table['kind'][row]}, the mean of value")
        said = re.search(r"is (\S+) \(90% interval (\S+) to (\S+)\)\.$", text).groups()
        stored = [table[name][row] for name in ("total", "total_lo", "total_hi")]
        assert list(map(float, said)) == pytest.approx(stored, rel=0.01)


def test_a_period_that_names_a_year_takes_all_of_it(town):
    dates = [f"{year}-{month:02}-01" for year in (2012, 2013) for month in (1, 4, 7, 10)]
    values = np.add.outer(town.values[:12], np.tile([0.0, 5, 10, 5], 2))
    values += np.random.default_rng(0).normal(0, 0.1, values.shape)
    points = point_layer(town.xy[:12].repeat(8, axis=0), value=values.ravel(), date=dates * 12)
    inputs = town.inputs(POINTS=points, TIME_FIELD="date", TARGETS=point_layer(town.xy[:1]))
    found = run(
        "networkkriging", **inputs, COVARIANCE="euclidean", PERIOD="2012", SUMMARY="memory:"
    )
    assert columns_of(found["SUMMARY"])["mean"] == pytest.approx([values[0, :4].mean()], abs=0.3)
