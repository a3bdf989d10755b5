"""What a report says of a model, and whether a trial gained anything."""

from ...inference.validation_in_long_gaps import in_long_gaps
from ...report.advice.estimates import Coefficients, effects_of, label_of
from ...report.advice.gains import (
    MATTERS,
    Gain,
    gain_between,
    p_value_of_correlation,
    p_value_of_difference,
)
from ...report.advice.verdict import are_counts, are_presences, has_pattern, kriging_verdict
