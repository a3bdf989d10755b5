"""A paragraph for a paper's methods, with its references."""

from __future__ import annotations

import numpy as np

from ...covariance.components.in_time import Occasion, Pattern, Season
from ...data.gross_errors import DISCOUNTED
from ...data.placing.places import Places
from ...data.trend import has_value
from ...inference.mode import Method
from ...inference.model import Model
from ...inference.pilot import ON_A_PILOT
from ...inference.priors import TOTAL_SPREAD
from ...inference.scales import CHOSEN_SCALE
from ...inference.summary import reported_parameters
from ...likelihoods.normal import Normal
from ...support.notes import counted, figure
from ...support.parameter import PRIOR_SPREAD, SHRUNK_SPREAD
from .calibration import coverage_or_auc

_OF_A_PART = {
    "whittle_matern": "Bolin et al. 2024",
    "resistance": "Anderes et al. 2020",
    "tail_": "Ver Hoef and Peterson 2010",
    "reduced_rank": "Ver Hoef 2018",
    "norm": "Curriero 2005",
    "embedding": "Curriero 2005",
    "basis": "Hefley et al. 2017",
    "barriers": "Besag 1974",
}
_ESTIMATIONS = {
    "reml": "restricted maximum likelihood (REML)",
    "ml": "maximum likelihood",
}
_LIKELIHOODS = {"reml": "restricted", "bayes": "restricted", "ml": "full"}
_SHORT_NAMES = {"euclidean": "Euclidean", "place": "site", "measures": "network measures"}


def parts_in_words(model: Model) -> str:
    """The model's components, each with its source. Products with time are left out."""

    def cited(name: str) -> str:
        return "".join(f" ({key})" for stem, key in _OF_A_PART.items() if stem in name)

    components = [term.component for term in model.terms]
    lasting = [part for part in components if not isinstance(part, (Occasion, Pattern))]
    return "; ".join(part.describe() + cited(part.name) for part in lasting)


def kriging_methods(
    field: str, model: Model, level: float, software: str, flow_field: str = ""
) -> str:
    """The paragraph that describes a kriging model, for a paper's methods.

    Args:
        flow_field: the name of the field that gave the size of each stream, if one did.
    """
    noise = ""
    if model.parameters.get("nugget", 0.0) > 0:
        noise = "; and independent noise (a nugget)"
    elif model.data.noise.is_uneven:
        noise = "; and independent measurement error"
    kind = "kriging"
    if not model.likelihood.is_normal:
        kind += " from a spatial generalised linear mixed model,"
    sentences = [
        f"We predicted {field} by {kind} with {software}. The data were {_data(model)}.",
        _scale(model),
        _mean(model),
        "The random part of the model was a Gaussian process, the sum of: "
        f"{parts_in_words(model)}{noise}.",
        _time(model),
        _network(model, flow_field),
        _amplitude(model),
        _quality(model),
        priors_in_words(model, shrinks=model.is_default),
        _estimation(model),
        _solution(model),
        corrections_in_words(model),
        _validation(model, level),
    ]
    return " ".join(filter(None, sentences))


def corrections_in_words(model: Model) -> str:
    """Every way in which the predictions are not the posterior's own."""
    sentences = []
    if model.is_restrained:
        sentences.append(
            "Any predictive variance that far exceeded the variance of the data was shrunk towards "
            "it, together with its mean."
        )
        if model.likelihood.is_transformed or model.likelihood.link.is_multiplicative:
            sentences.append("Back-transformed means were also bounded.")
    if model.balance.shift:
        sentences.append(
            f"The linear predictor was shifted by at most {figure(abs(model.balance.shift), 2)}, "
            "to bring the sum of the predicted means at the sites closer to the observed total."
        )
    if model.widths is not None:
        sentences.append("Standard errors were rescaled to match the cross-validation errors.")
    error, reasons = model.estimation_error, []
    if model.likelihood.is_transformed and np.isfinite(error.degrees_of_freedom):
        reasons.append("the uncertainty of the variance in the back-transformation")
    if error.level:
        reasons.append("the uncertainty of that shift")
    if error.grain and (model.parameters.get("nugget") or model.parameters.get("place.sill")):
        reasons.append("spatial variation along lines that is too fine to tell from noise")
    if reasons:
        sentences.append(
            "Where means or totals are reported, their standard errors were widened for "
            f"{' and for '.join(reasons)}."
        )
    return " ".join(sentences)


def priors_in_words(model: Model, *, shrinks: bool) -> str:
    """The priors of the covariance parameters that were estimated, as `Space` sets them.

    Args:
        shrinks: whether the variances had the default model's joint prior.
    """
    free = [name for name in model.parameters if name not in model.fixed]
    # A model file does not say whether its fit had priors, but that follows from its method.
    method = Method(model.estimation, has_priors=model.has_priors, is_default=shrinks)
    if not free or not method.uses_priors(model.data):
        return ""
    variances = [name for name in free if name.endswith(("sill", "nugget", "noise"))]
    ranges = [name for name in free if name.endswith("range")]
    smoothnesses = [name for name in free if shrinks and name.endswith("smoothness")]
    sentences = [_variance_priors(model, len(variances), shrinks=shrinks)] if variances else []
    if ranges:
        sentences.append(
            f"Each range had a log-normal prior (log-scale SD {PRIOR_SPREAD:g}), whose median lay "
            "geometrically between the spacing and the extent of the observations."
        )
    if smoothnesses:
        sentences.append(
            f"The Matérn smoothness had a log-normal prior (median 0.5, log-scale SD "
            f"{SHRUNK_SPREAD:g})."
        )
    others = {name.rpartition(".")[2] for name in set(free) - {*variances, *ranges, *smoothnesses}}
    if others:
        names = ", ".join(sorted(others)).replace("_", " ")
        sentences.append(f"The NetKrig manual gives the remaining priors ({names}).")
    return " ".join(sentences)


def _variance_priors(model: Model, count: int, *, shrinks: bool) -> str:
    residual = "the residual variance of a non-spatial regression"
    if shrinks:
        text = (
            f"The sum of the estimated variances had a log-normal prior (log-scale SD "
            f"{TOTAL_SPREAD:g}), with a median of {'1' if model.likelihood.is_whole else residual}."
        )
        if count > 1:
            text += (
                f" Their shares of that sum had a logistic-normal prior (SD {PRIOR_SPREAD:g}), "
                "which lets components that are not needed shrink away (Fuglstad et al. 2020)."
            )
        return text
    if model.likelihood.is_whole:
        mean = f"1/√{len(model.terms) + 1}" if model.data.has_times else "1"
        return (
            f"Each component's standard deviation had an exponential prior with a mean of {mean} "
            "(Simpson et al. 2017)."
        )
    return (
        f"Each variance had a log-normal prior (log-scale SD {PRIOR_SPREAD:g}), centred on an "
        f"equal share of {residual}."
    )


def _data(model: Model) -> str:
    data, network = model.data, model.data.sites.network
    rows, sites = len(data), Places(data.spots).count
    text = f"{rows:,} observations at {sites:,} sites"
    if data.has_times:
        text += f" and {len(data.times):,} times"
    if network is not None:
        lines = "streams" if network.are_streams else "lines"
        text += f" on a network of {figure(network.length.sum() / 1000, 3)} km of {lines}"
    if data.sites.table is not None:
        text += ", with a table of the distances between them"
    if len(model.leave_one_out.mean) > rows:
        text += (
            f", after {len(model.leave_one_out.mean) - rows:,} copies or outliers were set aside"
        )
    return text


def _scale(model: Model) -> str:
    likelihood, sentences = model.likelihood, []
    if not likelihood.is_normal:
        efforts = {"exposure": " and the log of effort as an offset", "trials": " and known trials"}
        effort = efforts.get(likelihood.effort_kind, "") if len(model.data.sites.effort) else ""
        name = likelihood.name.replace("_", " ").replace("poisson", "Poisson")
        if "zero_cut" in model.parameters or "one_cut" in model.parameters:
            name = "ordered beta (which allows exact zeros and ones)"
        sentences.append(
            f"The observations were modelled as {name}, with a {likelihood.link.name} "
            f"link{effort}. Predictions and intervals are of {likelihood.subject}."
        )
    elif isinstance(likelihood, Normal):
        sentences.append(_transform(model, likelihood))
    if model.data.side.any():
        count = counted(np.count_nonzero(model.data.side), "value")
        sentences.append(f"We treated {count} beyond a detection limit as censored.")
    return " ".join(sentences)


def _transform(model: Model, likelihood: Normal) -> str:
    how = {
        "sqrt": "after a square-root transformation",
        "log": "after a log transformation",
        "shifted_log": f"after the transformation log(y + {figure(likelihood.shift, 3)})",
    }.get(likelihood.name)
    text = f"The values were modelled as Gaussian {how or 'without transformation'}."
    if any(note.topic == CHOSEN_SCALE for note in model.notes):
        text += (
            " That scale was chosen among none, square root and log by the cross-validated "
            "continuous ranked probability score, with near-ties mostly going to the milder "
            "transformation."
        )
    if how:
        text += " Predictions are the means of the back-transformed predictive distributions."
    elif likelihood.name == "floor":
        text += " Predictive distributions were left-censored at zero."
    return text


def _mean(model: Model) -> str:
    trend, formula = model.data.trend, model.data.trend.formula
    terms = (":".join(factor.text() for factor in term) for term in formula.all_terms(trend.levels))
    effects = ", ".join(terms)
    if not formula.is_shrunk:
        rest = f" and fixed effects of {effects}" if effects else " only"
        sentences = [f"The mean had an intercept{rest}."]
    else:
        sentences = [f"The mean had an intercept{f' and effects of {effects}' if effects else ''}."]
        inputs = ["the covariates"] if set(trend.levels) - set(formula.secondaries) else []
        if formula.has_measures:
            inputs.append("measures of position in the network")
        if inputs:
            sentences.append(
                "Nonlinear effects (logarithms and cubic splines) and pairwise interactions of "
                f"{' and of '.join(inputs)} were screened for inclusion."
            )
        if formula.has_measures and model.data.has_classes:
            sentences.append("So were effects of the length of each class of line near by.")
        if inputs or effects:
            sentences.append(
                "The intercept had a flat prior, and the other coefficients horseshoe priors "
                "(Carvalho et al. 2010)."
            )
    if not all(has_value(column).all() for column in model.data.covariates.values()):
        sentences.append("A missing covariate took its mean effect, with that effect's variance.")
    if formula.secondaries:
        sentences.append(
            f"Each secondary variable ({', '.join(formula.secondaries)}) was first kriged with a "
            "model of its own and then used as a covariate, with its kriging error carried into "
            "the predictions."
        )
    return " ".join(sentences)


def _time(model: Model) -> str:
    components, clock = [term.component for term in model.terms], model.data.sites.clock
    shared = [part.describe() for part in components if isinstance(part, Occasion)]
    periods = dict.fromkeys(part.period for part in components if isinstance(part, Season))
    sentences = [f"All sites shared these terms in time: {'; '.join(shared)}."] if shared else []
    if model.data.replicates:
        sentences.append(
            f"The {len(model.data.replicates):,} replicates were independent realisations of the "
            "spatial fields, with common parameters."
        )
    if periods:
        lengths = " and ".join(map(clock.duration, periods))
        sentences.append(f"The seasonal period, treated as known, was {lengths}.")
    products: dict[str, dict[str, None]] = {}
    for part in components:
        if isinstance(part, Pattern):
            name = _SHORT_NAMES.get(part.inner.name, part.inner.name.replace("_", "-"))
            products.setdefault(part.in_time, {})[name] = None
    if products:
        terms = [f"{in_time} (with {', '.join(names)})" for in_time, names in products.items()]
        sentences.append(
            "Separable space-time terms, each with its own variance, were products of a spatial "
            f"component and {'; or '.join(terms)}."
        )
    return " ".join(sentences)


def _network(model: Model, flow_field: str) -> str:
    network, sentences = model.data.sites.network, []
    if network is not None and any("tail_up" in term.component.name for term in model.terms):
        size = "Shreve magnitude"
        if network.flow is not None:
            size = flow_field or "the size given for each reach"
        sentences.append(
            "At each confluence, the tail-up weights were the square roots of the branches' shares "
            f"of {size}."
        )
    has_streams = any("tail_" in term.component.name for term in model.terms)
    if network is not None and has_streams and network.loop_count:
        sentences.append(
            "In braids, exponential stream components were autoregressions along the flow, and any "
            "others followed the main channel."
        )
    if network is not None and not np.allclose(network.cost, network.length):
        sentences.append("Distances along the network were travel costs, not lengths.")
    if network is not None and network.is_paired:
        sentences.append("The two carriageways of a divided road were treated as one road.")
    if not model.is_planar:
        sentences.append(
            "Every component is positive semi-definite, which standard covariance functions of a "
            "non-Euclidean distance need not be (Ver Hoef 2018)."
        )
    return " ".join(sentences)


def _quality(model: Model) -> str:
    noise, errors, sentences = model.data.noise, model.gross_errors, []
    if noise.has_errors:
        sentences.append(
            "Known standard errors, converted to the model's scale, gave each value's measurement "
            "error, and predictions are of the true value."
        )
    if noise.sources:
        whose = "each source" if len(model.data.sites.instrument) else "the other values"
        sentences.append(f"A separate error variance was estimated for {whose}.")
        if not noise.has_errors:
            sentences.append("Predictions are of a measurement by the most precise source.")
    rule = (
        "posterior probability of a gross error was over one half, under a contamination model "
        "(adapted from Box and Tiao 1968)"
    )
    # The note, unlike the errors, is kept in a model file.
    if count := sum(len(note.items) for note in model.notes if note.topic == DISCOUNTED):
        sentences.append(
            f"We excluded from the fit and its scores {counted(count, 'value')} whose {rule}."
        )
    elif errors is not None and errors.is_found.any():
        sentences.append(f"We retained {counted(errors.is_found.sum(), 'value')} whose {rule}.")
    return " ".join(sentences)


def _amplitude(model: Model) -> str:
    if model.process.by_place is not None:
        return (
            "The standard deviations of the time-varying terms and of the noise were each scaled "
            "by a log-normal random effect of the site."
        )
    if not model.amplitude.varies:
        return ""
    what = "the class of line" if model.amplitude.by_class else "position in the network"
    return f"The standard deviation of the random part was allowed to depend on {what}."


def _estimation(model: Model) -> str:
    held = [
        f"the {parameter.name.replace('.', ' ')} at {figure(parameter.value)}"
        + (" m" if parameter.name.endswith(".range") else "")
        for parameter in reported_parameters(model.process, model.fixed)
        if parameter.is_fixed and parameter.value
    ]
    if len(model.fixed) == len(model.parameters):
        return f"All covariance parameters were fixed: {', '.join(held)}."
    approximate = "approximate " if len(model.data.indirect) else ""
    text = f"We fixed {', '.join(held)}. The other" if held else "The"
    text += " covariance parameters were estimated "
    if priors_in_words(model, shrinks=model.is_default):
        text += (
            f"at their posterior mode (on the log scale), under the {approximate}"
            f"{_LIKELIHOODS[model.estimation]} likelihood"
        )
    else:
        text += f"by {approximate}{_ESTIMATIONS[model.estimation]}"
    if model.averaging is None:
        text += ", and then treated as known."
    else:
        text += (
            ". Predictions were averaged, with equal weights, over "
            f"{len(model.averaging.hyperparameters)} parameter sets around that mode. This is a "
            "coarse form of the integration in INLA (Rue et al. 2009)."
        )
    return " ".join([text, *(note.text for note in model.notes if note.topic == ON_A_PILOT)])


def _solution(model: Model) -> str:
    text = f"kriging equations were solved {model.at_mode.plan.form.value}"
    if model.neighbourhood:
        text += ", and each prediction used only the sites near it"
    if len(model.data.indirect):
        return (
            "The non-Gaussian likelihood terms were approximated by expectation propagation "
            f"(Minka 2001), and the resulting {text}."
        )
    return f"The {text}."


def _validation(model: Model, level: float) -> str:
    data, check = model.data, model.leave_one_out
    folds, left_out = data.fold.max() + 1, "one site at a time"
    if folds > Places(data.spots).count:
        left_out = "one site in one replicate at a time"
    elif folds < Places(data.spots).count:
        left_out = f"whole sites in {folds:,} folds"
    if data.is_binary:
        score = f"the area under the ROC curve (AUC) was {coverage_or_auc(check, level)}"
    else:
        score = (
            f"the empirical coverage of {100 * level:g}% prediction intervals was "
            f"{check.coverage(level):.1%}"
        )
        if model.likelihood.is_whole:
            score += ", by the non-randomised probability integral transform"
    text = (
        f"In cross-validation, leaving out {left_out}, the root mean squared error on the original "
        f"scale was {figure(check.rmspe, 3)}, and {score}. The covariance parameters and all "
        "choices of model came from the full data, so these scores may be slightly optimistic."
    )
    if data.side.any():
        text += " Censored values were scored by imputation from their predictive distributions."
    return text
