"""The options and outputs that every kriging algorithm has."""

from __future__ import annotations

from typing import Any

from . import common
from . import definitions as define
from .options import FAMILIES, OUTLIERS, TRANSFORMS


def family() -> Any:
    """Defines FAMILY, the likelihood of the measured values."""
    return define.choice(
        "FAMILY",
        "Kind of value",
        "Presence is 1 and absence 0. For presences and counts, pred, lower and upper are of "
        "the probability or the expected count, and new_lower and new_upper of a new "
        "observation. Otherwise all are of a new measurement.",
        FAMILIES,
        "gaussian",
    )


def about_values() -> list[Any]:
    """Defines the run of advanced parameters that says how the values were measured."""
    return define.advanced(
        "Values",
        define.field(
            "EFFORT_FIELD",
            "Effort behind each count",
            "Such as hours or area searched. Predictions are for one unit of it, unless the "
            "targets have this field too.",
            "POINTS",
        ),
        define.field(
            "TRIALS_FIELD", "Number of trials", "For successes. The default is one.", "POINTS"
        ),
        define.choice(
            "TRANSFORM",
            "Transform",
            "For skewed values. Results come back on the measured scale: pred is the mean, median "
            "the median, and the interval is lopsided. A script that names a covariance and "
            "leaves this out gets none.",
            TRANSFORMS,
            "auto",
        ),
        define.field(
            "ERROR_FIELD",
            "Known standard error",
            "Of each value, in its own units; 0 is exact. Precise values then weigh more, and the "
            "map is of the true value. Where the field is empty, the error is estimated.",
            "POINTS",
        ),
        define.field(
            "SOURCE_FIELD",
            "Instrument or method",
            "Such as counted and estimated, or reference and low-cost. The noise of each is "
            "estimated, so the better ones weigh more. The map is of a measurement by the best.",
            "POINTS",
        ),
        define.choice(
            "OUTLIERS",
            "Those that are probably wrong",
            "Slipped decimal points, faulty readings and codes for no data are found and named "
            "either way.",
            OUTLIERS,
            "auto",
        ),
        define.field(
            "GROUP_FIELD",
            "Groups, such as observers",
            "Gives each group, such as an observer or a catchment, a random level of its own.",
            "POINTS",
        ),
        define.field(
            "REPLICATE_FIELD",
            "Independent surveys (replicates)",
            "Tells independent surveys apart, such as years. They share the model, and each has a "
            "level of its own. Targets without this field are predicted in every replicate.",
            "POINTS",
        ),
    )


def fitting() -> list[Any]:
    """Defines the runs of advanced parameters for fitting the model and judging it."""
    how = define.advanced(
        "Fitting",
        common.estimation(),
        common.fixed(),
        define.number(
            "STARTS",
            "Number of starts",
            "The likelihood can have several optima, and more starts search harder. The default "
            "is up to 8, and fewer for simple models and large data.",
            least=1,
            most=200,
            whole=True,
        ),
        common.seed(),
    )
    judged = define.advanced(
        "Uncertainty",
        common.level(),
        define.number(
            "CV_BLOCKS",
            "Number of regions to leave out in turn",
            "Also leave out this many regions in turn, which shows the errors far from any data. "
            "10 is usual.",
            least=2,
            most=100,
            whole=True,
        ),
    )
    return how + judged


def about_places() -> list[Any]:
    """Defines the runs of advanced parameters for the points, the lines and a distance table."""
    return [
        *common.about_points(common.id_field(), common.point_class_field()),
        *common.about_lines(),
        *common.own_distances(),
    ]


def prediction() -> Any:
    """Defines OUTPUT, the layer of predictions."""
    return define.sink(
        "OUTPUT",
        "Prediction",
        "The targets' own attributes, with pred, its standard error se (for a new measurement), "
        "the interval from lower to upper, and unsupported: 1 where no observation informs it, or "
        "a covariate lies far beyond the observed ones. For counts and trials, new_lower and "
        "new_upper bound a new observation.",
        define.ANY_SHAPE,
    )


def raster() -> Any:
    """Defines RASTER, with a band of predictions and one of standard errors."""
    return common.raster_output("band 1 is the prediction, and band 2 its standard error")


def outputs(report: str) -> list[Any]:
    """Defines the outputs that every kriging algorithm has. `report` is the report's title."""
    return [
        prediction(),
        define.sink(
            "CROSS_VALIDATION",
            "Cross-validation",
            "Each point predicted from the other places: observed, pred, se, residual, and "
            "outlier, the probability that it is a gross error. With covariates, also influence: "
            "Cook's distance, where over 0.5 is large. With "
            "lines, also the feature id of its line, and the metres of its snap. With spatial "
            "blocks, also block, block_pred and block_se.",
            define.ANY_SHAPE,
            optional=True,
            ticked=False,
        ),
        define.sink(
            "ESTIMATES",
            "Coefficients and covariance parameters",
            "A row for each coefficient, with its se, p, lower and upper; for each covariate as a "
            "whole, with its p and its share of the variance; and for each covariance parameter, "
            "with a note.",
            define.TABLE,
            optional=True,
            ticked=False,
        ),
        common.report(report),
        common.model_output(),
        define.number_output("NEG2LOGLIK", "Minus twice the log-likelihood"),
        define.number_output("AIC", "Akaike's information criterion, on the model's scale"),
        *common.error_outputs(),
        define.number_output("CV_AUC", "Leave-one-out area under the ROC curve, for presences"),
        define.number_output("CV_COVERAGE", "Leave-one-out coverage of the intervals"),
        define.number_output("CV_LOG_SCORE", "Leave-one-out log score, on the model's scale"),
        define.number_output(
            "CV_INTERVAL_SCORE",
            "Leave-one-out interval score, in the values' units; lower is better",
        ),
        define.number_output("BLOCK_RMSPE", "Root mean squared error with blocks left out"),
        define.number_output("BLOCK_COVERAGE", "Coverage of the intervals with blocks left out"),
    ]
