"""Round numbers: steps, and the classes of a legend."""

from __future__ import annotations

import numpy as np

from .arrays import Floats

_CLASSES = 8


def round_step(wanted: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten."""
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(wanted))
    return float(steps[np.argmin(np.abs(np.log(steps / wanted)))])


def class_breaks(
    values: Floats, *, centred: bool = False, tails: float = 1
) -> tuple[list[float], list[str]]:
    """Equal, round classes over all but `tails` percent at each end; the outer two take those."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return [], []
    least, most = float(finite.min()), float(finite.max())
    margin = 1e-9 * max(abs(least), abs(most))  # a file format may round the values
    low, high = np.percentile(finite, [tails, 100 - tails])
    if centred:
        low, high = -max(-low, high), max(-low, high)
    if high - low <= margin:
        return [least - margin, most + margin], [f"about {low:.4g}"]
    step = round_step((high - low) / _CLASSES)
    inner = (np.arange(np.floor(low / step) + 1, np.ceil(high / step)) * step + 0.0).tolist()
    texts = [f"{value:,.12g}" for value in inner]
    labels = [f"{lower} to {upper}" for lower, upper in zip(texts, texts[1:])]
    breaks = [min(least, inner[0]) - margin, *inner, max(most, inner[-1]) + margin]
    return breaks, [f"below {texts[0]}", *labels, f"above {texts[-1]}"]
