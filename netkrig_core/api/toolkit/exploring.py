"""The steps of the validity check, the variogram and the classic methods."""

from ...inference.variogram import PairClasses, by_direction, by_flow
from ...tasks.interpolation.autocorrelated import AutocorrelatedTrend
from ...tasks.interpolation.diffusion import Diffusion
from ...tasks.interpolation.interpolators import Interpolator, Rule
from ...tasks.interpolation.trend_surface import Surface, TrendSurface
from ...tasks.validity.candidate import Candidate, shapes_from
from ...tasks.validity.check import LARGEST_SAMPLE, USUAL_SAMPLE, Check, check_validity
from ...tasks.validity.matrix import MatrixCheck
from ...tasks.validity.variography import (
    USUAL_FIT_SAMPLE,
    ClassFit,
    VariogramFit,
    Variography,
    study_variogram,
)
from ...tasks.validity.verdict import Verdict
