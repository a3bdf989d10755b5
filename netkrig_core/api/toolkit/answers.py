"""The steps of changes, totals and validations, and what is said of them."""

from ...inference.sampling_bias import SamplingBias, network_sample, sampling_bias
from ...posterior.summing.blocks import BlockMeans, over_columns
from ...posterior.summing.estimates import Estimate
from ...report.advice.before_after import before_after_verdict
from ...report.advice.change import change_verdict
from ...report.advice.totals import totals_verdict
from ...report.advice.validation import validation_verdict
from ...support.units import POINTS, SizeUnit, area_unit_of, length_unit_of
from ...tasks.change.question import Repeater, question_of, repeater_of
from ...tasks.change.result import Change, change_of
from ...tasks.validation import Validation, predicted_values, scored_alike
