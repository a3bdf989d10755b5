"""A quick, seeded part of `checks/run calibration`."""

from dataclasses import replace

import in_areas
import in_time
import pytest

import of_designs
import of_events
from calibration import calibrate
from netkrig_core.posterior.posterior import Posterior
from scenarios import SCENARIOS

pytestmark = pytest.mark.slow
BY_TITLE = {scenario.title: scenario for scenario in SCENARIOS}
QUICK = {
    "resistance, bayes, 20 sites": 30,
    "repeated places, reml, 200 sites": 12,
    "limits, reml, 200 sites": 10,
    "gamma, reml, 200 sites": 10,
    "sparse counts, reml, 600 sites": 10,
}


@pytest.mark.parametrize("title", QUICK)
def test_what_is_stated_holds_against_the_truth(title):
    result = calibrate(replace(BY_TITLE[title], runs=QUICK[title]))
    assert result.verdict != "FAILS", str(result)


def test_what_is_stated_in_time_holds_against_the_truth():
    result = calibrate(replace(in_time.SCENARIOS[0], runs=15))
    assert result.verdict == "holds", str(result)


def test_the_approximation_for_areas_keeps_the_nugget():
    result = calibrate(replace(in_areas.SCENARIOS[0], runs=10))
    assert result.verdict != "FAILS", str(result)


def test_event_rates_hold_against_the_truth():
    result = calibrate(of_events.Events("rough", 200, 8, side=5))
    assert result.verdict == "holds", str(result)


def test_new_sites_gain_what_is_promised():
    result = calibrate(replace(of_designs.SCENARIOS[0], runs=30))
    assert result.verdict == "holds", str(result)


def test_the_check_catches_intervals_that_are_too_narrow(monkeypatch):
    honest = Posterior.at

    def narrow(*arguments):
        found = honest(*arguments)
        return replace(found, variance=0.4 * found.variance)

    monkeypatch.setattr(Posterior, "at", narrow)
    assert calibrate(replace(BY_TITLE["resistance, reml, 200 sites"], runs=30)).verdict == "FAILS"
