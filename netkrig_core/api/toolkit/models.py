"""Observations, models, their files, and what is read from a posterior."""

from ...covariance.catalogue import component_named
from ...covariance.component import Component
from ...covariance.components.basis import USUAL_BASIS_KNOTS
from ...covariance.components.reduced_rank import USUAL_KNOTS
from ...data.observations import Observations
from ...data.occasions import (
    carried_over,
    changing_covariates,
    common_covariates,
    occasion_of,
    passing_covariates,
)
from ...data.repeats import repeat_notes, without_copies
from ...data.suspects import code_notes, negative_notes
from ...data.terms import covariates_in, parse_terms
from ...data.trend import Columns, Formula, everywhere, has_value, usual_value
from ...inference import pace
from ...inference.comparison import Trial
from ...inference.diagnostics import Correlogram, sampled_correlograms
from ...inference.summary import reported_parameters
from ...inference.time_parts import seasons_beside_a_trend
from ...inference.validation_by_regions import leave_regions_out
from ...posterior.draws import require_drawable, simulate
from ...posterior.prediction import LatentPredictive, Prediction
from ...posterior.records import Records, records_of
from ...posterior.scores import CrossValidation, PlainValidation, Scores
from ...posterior.summing.lines import Along, along_lines
from ...posterior.summing.periods import over_a_period, trend_weights
from ...storage.envelope import BAD_CONTENT, damaged, read_envelope
from ...support.files import write_atomically
from ...support.levels import half_width
