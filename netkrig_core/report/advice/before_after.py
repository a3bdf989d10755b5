"""The verdict of a before-and-after study of events."""

from __future__ import annotations

import numpy as np

from ...support.notes import Finding, figure
from ...tasks.events.before_after import BeforeAfter


def before_after_verdict(found: BeforeAfter) -> list[Finding]:
    """The change in all the blocks together, and what was allowed for."""
    whole = found.overall or found
    counted_before, before, after = whole.counted[0], whole.before[0], whole.after[0]
    if not np.isfinite(before):
        return [Finding("The blocks hold no line that was mapped.", "bad")]
    result = "no clear change"
    if whole.lower[0] > 0 or whole.upper[0] < 0:
        result = "a rise" if after > before else "a fall"
    findings = [
        Finding(
            f"From {found.words} there was {result}: {figure(after, 3)} events a year, where "
            f"{figure(before, 3)} were to be expected with nothing done. That is "
            f"{whole.percent[0]:+.0f}% ({found.level:.0%} interval {whole.percent_lo[0]:+.0f}% to "
            f"{whole.percent_hi[0]:+.0f}%).",
            "answer",
        )
    ]
    if found.general != 1:
        text = (
            f"Before, {figure(counted_before, 3)} events a year were counted here. Places that are "
            "picked for a high count have usually had bad luck too (regression to the mean), so "
            f"their true rate is put at {figure(before / found.general, 3)}. On the rest of the "
            f"network the rate changed by {100 * (found.general - 1):+.0f}%, and the same was "
            "expected here. Any change in traffic here alone is counted as the scheme's effect."
        )
        findings.append(Finding(text))
    if len(found.block) > 1:
        rises, falls = np.count_nonzero(found.lower > 0), np.count_nonzero(found.upper < 0)
        by_chance = (1 - found.level) * np.count_nonzero(np.isfinite(found.before))
        findings.append(
            Finding(
                f"Of {len(found.block):,} blocks, {rises:,} had a clear rise and {falls:,} a clear "
                f"fall. By chance alone, about {figure(by_chance, 2)} would seem to."
            )
        )
    return findings
