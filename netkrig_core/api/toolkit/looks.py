"""The colours and classes that layers share with the reports."""

from ...support.palette import (
    BORDER_CLASSES,
    DIVERGING,
    ERRORS,
    FAINT,
    GREY,
    INK,
    ORANGE,
    PROBLEM_COLOURS,
    RED,
    SERIES,
    SKY,
    VALUES,
    ramp,
    widths,
)
from ...support.round_numbers import class_breaks, round_step
