"""Round numbers: steps, and the classes of a legend."""

from __future__ import annotations

import numpy as np

from .arrays import Floats, Mask
from .notes import figure

_CLASSES, _PEAK_CLASSES = 8, 2
_CROWDED = 0.2  # of the span, if it holds half of the values
_DECADES = ((1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 2, 5), (1, 3))


def round_step(wanted: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten."""
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(wanted))
    return float(steps[np.argmin(np.abs(np.log(steps / wanted)))])


def class_breaks(
    values: Floats, *, centred: bool = False, tails: float = 1, among: Mask | None = None
) -> tuple[list[float], list[str]]:
    """Equal, round classes over all but `tails` percent at each end; the outer two take those.

    Where most values would share a class or two, the classes grow instead. Peaks that lie far
    above the rest get classes of their own. If `among` marks
    some values, they alone set the classes.
    """
    finite = values[np.isfinite(values)]
    if not len(finite):
        return [], []
    least, most = float(finite.min()), float(finite.max())
    margin = 1e-9 * max(abs(least), abs(most))  # a file format may round the values
    if among is not None and len(np.unique(values[among & np.isfinite(values)])) > 2:
        finite = values[among & np.isfinite(values)]
    low, high = np.percentile(finite, [tails, 100 - tails])
    if high - low <= margin:  # all but a few are alike
        low, high = finite.min(), finite.max()
    if centred:
        low, high = -max(-low, high), max(-low, high)
    if high - low <= margin:
        return [least - margin, most + margin], [f"about {low:.4g}"]
    step = round_step((high - low) / _CLASSES)
    inner = (np.arange(np.floor(low / step) + 1, np.ceil(high / step)) * step + 0.0).tolist()
    if not centred and low >= 0 and np.median(finite) < low + _CROWDED * (high - low):
        inner = _growing(max(np.percentile(finite, 10), high / 1000), high) or inner
    top = float(finite.max())
    inner += [] if centred else _for_peaks(inner, top)
    texts = [f"{value:,.12g}" for value in inner]
    labels = [f"{lower} to {upper}" for lower, upper in zip(texts, texts[1:])]
    breaks = [min(least, inner[0]) - margin, *inner, max(most, inner[-1]) + margin]
    is_open = len(inner) > 1 and top > 2 * inner[-1] - inner[-2]
    up_to = (
        f", up to {figure(top, 3 + int(np.log10(max(abs(top) / step / 10, 1))))}" if is_open else ""
    )
    return breaks, [f"below {texts[0]}", *labels, f"above {texts[-1]}{up_to}"]


def _for_peaks(inner: list[float], top: float) -> list[float]:
    """Ever wider classes between the last break and the top, if that is over two classes away."""
    if len(inner) < 2 or top - inner[-1] <= 2 * (step := inner[-1] - inner[-2]):
        return []
    steps, breaks = (top - inner[-1]) / step, [inner[-1]]
    count = min(int(np.log2(steps)), _PEAK_CLASSES)
    for wanted in inner[-1] + step * steps ** (np.arange(1, count + 1) / (count + 1)):
        unit = round_step((wanted - breaks[-1]) / 2)
        breaks.append(float(f"{round(wanted / unit) * unit:.12g}"))
    return [value for value in breaks[1:] if value < top]


def _growing(low: float, high: float) -> list[float]:
    """Round numbers in about equal ratios; none if there would be too few."""
    powers = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 2)
    for steps in _DECADES:
        numbers = [float(f"{step}e{power}") for power in powers for step in steps]
        inner = [number for number in numbers if low < number < high]
        if len(inner) <= _CLASSES:
            break
    return inner if len(inner) >= _CLASSES // 2 else []
