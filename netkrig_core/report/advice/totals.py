"""What the means and totals of blocks come to, in plain words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...support.arrays import AnyArray
from ...support.notes import Finding, amount, figure, interval

_MOST_SPELT_OUT = 6  # rows


def totals_verdict(
    columns: Mapping[str, AnyArray],
    names: Sequence[str],
    *,
    field: str,
    unit: str,
    level: float,
    threshold: float | None,
    is_a_rate: bool,
) -> list[Finding]:
    """A few sentences for each of a few rows, or else for the highest and the lowest.

    Args:
        columns: the output's: `pred`, `size`, `total`, `unit`, any `size_over`, and their limits.
        names: what each row is called, such as its block and its time. It may be empty.
        unit: that of the sizes, such as `km of line`.
        is_a_rate: whether the values are events per km, whose total is a number of events.
    """
    rows = np.flatnonzero(np.isfinite(columns["pred"]))
    openings = {row: f"For {names[row]}, the" if names[row] else "The" for row in rows}
    findings = []
    if len(rows) > _MOST_SPELT_OUT:
        findings.append(Finding(f"The output has results for {len(rows):,} rows.", "answer"))
        lowest, *_, highest = rows[np.argsort(columns["pred"][rows])]
        openings = {
            highest: f"The highest mean is for {names[highest]}. There the",
            lowest: f"The lowest is for {names[lowest]}. There the",
        }

    def estimate(row: int, *keys: str) -> str:
        value, lower, upper = (columns[key][row] for key in keys)
        return f"{amount(value)} ({100 * level:g}% interval {interval(lower, upper)})"

    for row, opening in openings.items():
        size = f"{figure(columns['size'][row])} {unit}"
        total, of_total = estimate(row, "total", "total_lo", "total_hi"), columns["unit"][row]
        if is_a_rate:
            text = f"{opening} expected number of {of_total} on {size} is {total}."
        else:
            mean = estimate(row, "pred", "lower", "upper")
            text = f"{opening} mean of {field} over {size} is {mean}."
        if threshold is not None and "size_over" in columns:
            over, lower, upper = (columns[key][row] for key in ("size_over", "size_lo", "size_hi"))
            whole = columns["size"][row]
            rest = whole * np.round(1 - np.array([over, upper, lower]) / whole, 12) + 0.0
            text += (
                f" The value is estimated to be over {figure(threshold, 6)} for {figure(over, 3)} "
                f"{unit} ({100 * level:g}% interval {interval(lower, upper)}), which is "
                f"{columns['share_over'][row]:.0%} of it, and under it for {figure(rest[0], 3)} "
                f"{unit} ({interval(*rest[1:])})."
            )
        elif not is_a_rate:
            text += f" The total, in {of_total}, is {total}."
        findings.append(Finding(text, "answer"))
    if threshold is None and not is_a_rate and len(rows):
        text = (
            "A total means something only for values that add up. Vehicles a day times km, for "
            "example, are vehicle-km a day."
        )
        findings.append(Finding(text))
    return findings
