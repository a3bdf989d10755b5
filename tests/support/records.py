"""Records in time, and their covariance written out in full from the formulas."""

import numpy as np

import netkrig_core as nk
from netkrig_core.covariance.components.in_time import Pattern
from support.networks import lattice, random_sites

SPELLINGS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y.%m.%d", " %Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%y", "%d.%m.%y", "%m/%d/%Y 12:00 AM"),
    *("%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y"),
]


def visits(places=14, times=30, kept=0.75, seed=0, irregular=False, network=None):
    """Sites with times, in no order, and each one's place."""
    random = np.random.default_rng(seed)
    spots = random_sites(network or nk.build_network(lattice(5)), places, random)
    rows = random.permutation(places * times)[: int(kept * places * times)]
    place, time = rows % places, rows // places + irregular * random.uniform(0, 1, len(rows))
    return spots.take(place).with_times(time), place, random


def seasonal_values(sites, place, random, period=12.0):
    level, swing = random.normal(size=(2, place.max() + 1)) * [[1.0], [0.4]]
    wave = (3 + swing[place]) * np.cos(2 * np.pi * sites.time / period)
    return (
        10
        + level[place]
        + wave
        + np.sin(sites.xy[:, 0] / 150 + sites.time / 3)
        + 0.3 * random.normal(size=len(place))
    )


def in_time(component, values, one, other):
    lag, name = np.subtract.outer(one, other), component.name
    if name == "occasion":
        return 1.0 * (lag == 0)
    if name == "course" or name.startswith("changing"):
        return np.exp(-np.abs(lag) / values[f"{name.partition('_')[0]}.time_range"])
    if name.startswith("drift"):
        middle, half = (component.start + component.end) / 2, (component.end - component.start) / 2
        pivot = values["drifting.pivot"] * name.startswith("drifting")
        ends = ((-1 - pivot) ** 2 + (1 - pivot) ** 2) / 2
        return np.outer((one - middle) / half - pivot, (other - middle) / half - pivot) / ends
    if name.startswith("season"):
        numbers = range(getattr(component, "first", 1), getattr(component, "last", 1) + 1)
        waves = sum(np.cos(2 * np.pi * n * lag / component.period) / n**2 for n in numbers)
        return waves / sum(1 / n**2 for n in numbers)
    return np.ones(lag.shape)


def dense_prior(model, targets=None):
    """Among the model's rows, followed by any targets. Each field in space is taken as it is."""
    sites = model.data.sites if targets is None else model.data.sites.followed_by(targets)
    total = 0.0
    for term, (sill, field) in zip(model.terms, model.at_mode.fields):
        timed = in_time(term.component, model.parameters, sites.time, sites.time)
        is_shared = type(term.component).__module__.endswith("in_time") and not isinstance(
            term.component, Pattern
        )
        total = total + sill * timed * (1.0 if is_shared else field.among(sites))
    return total


def kriged(sigma, design, values, known, wanted):
    """Universal kriging's means and covariance matrix."""
    zeros = np.zeros((design.shape[1],) * 2)
    system = np.block([[sigma[np.ix_(known, known)], design[known]], [design[known].T, zeros]])
    right = np.vstack([sigma[np.ix_(known, wanted)], design[wanted].T])
    weights = np.linalg.solve(system, right)
    return values[known] @ weights[: len(known)], sigma[np.ix_(wanted, wanted)] - right.T @ weights
