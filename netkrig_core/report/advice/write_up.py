"""A paragraph for a paper's methods, with its references."""

from __future__ import annotations

import numpy as np

from ...covariance.components.in_time import Occasion, Pattern, Season
from ...data.placing.places import Places
from ...inference.model import Model
from ...inference.pilot import ON_A_PILOT
from ...inference.priors import TOTAL_SPREAD
from ...inference.scales import CHOSEN_SCALE
from ...inference.summary import reported_parameters
from ...likelihoods.normal import Normal
from ...posterior.prediction import EstimationError
from ...support.notes import counted, figure
from ...support.parameter import PRIOR_SPREAD
from .calibration import calibration_in_words

SOURCES = {
    "Anderes et al. 2020": "Anderes, E., Møller, J., and Rasmussen, J. G. (2020). Isotropic "
    "covariance functions on graphs and their edges. Annals of Statistics 48, 2478-2503.",
    "Bolin et al. 2024": "Bolin, D., Simas, A. B., and Wallin, J. (2024). Gaussian Whittle-Matérn "
    "fields on metric graphs. Bernoulli 30, 1611-1639.",
    "Box and Tiao 1968": "Box, G. E. P., and Tiao, G. C. (1968). A Bayesian approach to some "
    "outlier problems. Biometrika 55, 119-129.",
    "Carvalho et al. 2010": "Carvalho, C. M., Polson, N. G., and Scott, J. G. (2010). The "
    "horseshoe estimator for sparse signals. Biometrika 97, 465-480.",
    "Curriero 2005": "Curriero, F. C. (2005). On the use of non-Euclidean isotropy in "
    "geostatistics. Johns Hopkins University, Department of Biostatistics Working Paper 94.",
    "Fuglstad et al. 2020": "Fuglstad, G.-A., Hem, I. G., Knight, A., Rue, H., and Riebler, A. "
    "(2020). Intuitive joint priors for variance parameters. Bayesian Analysis 15, 1109-1137.",
    "Hefley et al. 2017": "Hefley, T. J., and others (2017). The basis function approach for "
    "modeling autocorrelation in ecological data. Ecology 98, 632-646.",
    "Hauer 1997": "Hauer, E. (1997). Observational before-after studies in road safety. Pergamon.",
    "Minka 2001": "Minka, T. P. (2001). Expectation propagation for approximate Bayesian "
    "inference. Uncertainty in Artificial Intelligence, 362-369.",
    "Møller et al. 1998": "Møller, J., Syversveen, A. R., and Waagepetersen, R. P. (1998). Log "
    "Gaussian Cox processes. Scandinavian Journal of Statistics 25, 451-482.",
    "Rue et al. 2009": "Rue, H., Martino, S., and Chopin, N. (2009). Approximate Bayesian "
    "inference for latent Gaussian models by using integrated nested Laplace approximations. "
    "Journal of the Royal Statistical Society B 71, 319-392.",
    "Simpson et al. 2017": "Simpson, D., Rue, H., Riebler, A., Martins, T. G., and Sørbye, S. H. "
    "(2017). Penalising model component complexity: a principled, practical approach to "
    "constructing priors. Statistical Science 32, 1-28.",
    "Ver Hoef 2018": "Ver Hoef, J. M. (2018). Kriging models for linear networks and non-Euclidean "
    "distances: cautions and solutions. Methods in Ecology and Evolution 9, 1600-1613.",
    "Ver Hoef and Peterson 2010": "Ver Hoef, J. M., and Peterson, E. E. (2010). A moving average "
    "approach for spatial statistical models of stream networks. Journal of the American "
    "Statistical Association 105, 6-18.",
}
_OF_A_PART = {
    "whittle_matern": "Bolin et al. 2024",
    "resistance": "Anderes et al. 2020",
    "tail_": "Ver Hoef and Peterson 2010",
    "reduced_rank": "Ver Hoef 2018",
    "norm": "Curriero 2005",
    "embedding": "Curriero 2005",
    "basis": "Hefley et al. 2017",
}
_ESTIMATIONS = {
    "reml": "restricted maximum likelihood (REML)",
    "ml": "maximum likelihood",
}
_LIKELIHOODS = {"reml": "restricted", "bayes": "restricted", "ml": "full"}
_SHORT_NAMES = {"euclidean": "Euclidean", "place": "site", "measures": "network measures"}


def references_in(text: str) -> list[str]:
    """The full references of the sources that a text cites."""
    return [source for key, source in SOURCES.items() if f"{key})" in text]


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
    has_nugget = model.parameters.get("nugget", 0.0) > 0 or model.data.noise.is_uneven
    sentences = [
        f"We predicted {field} by kriging with {software}, from {_data(model)}.",
        _scale(model),
        _mean(model),
        f"The random part of the model was a Gaussian process, the sum of: {parts_in_words(model)}"
        + ("; and independent noise (a nugget)." if has_nugget else "."),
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
            "Where the predictive variance far exceeded the variance of the data, the predictive "
            "mean and variance were shrunk towards those of the data."
        )
    if model.balance.shift:
        sentences.append(
            f"The linear predictor was shifted by up to {figure(model.balance.shift, 2)}, so that "
            "the predicted means at the sites add up to the observed total."
        )
    if model.widths is not None:
        sentences.append("Standard errors were rescaled to match the cross-validation errors.")
    if model.estimation_error != EstimationError():
        sentences.append(
            "The standard errors of any means or totals were widened, to allow for the uncertainty "
            "of the variance and for spatial variation too fine to tell from the nugget."
        )
    return " ".join(sentences)


def priors_in_words(model: Model, *, shrinks: bool) -> str:
    """The priors of the covariance parameters that were estimated, as `Space` sets them.

    Args:
        shrinks: whether the variances had the default model's joint prior.
    """
    free = [name for name in model.parameters if name not in model.fixed]
    if not free or not (shrinks or model.has_priors or model.estimation == "bayes"):
        return ""
    spread = f"with a standard deviation of {PRIOR_SPREAD:g}"
    if shrinks:
        centre = "1" if model.likelihood.is_whole else "the variance of the data about its trend"
        text = (
            f"The total variance had a log-normal prior centred on {centre}, with a standard "
            f"deviation of {TOTAL_SPREAD:g} on the log scale. The components' shares of it had a "
            f"logistic-normal prior, {spread}, which lets those that are not needed shrink away "
            "(Fuglstad et al. 2020)."
        )
    elif model.likelihood.is_whole:
        mean = f"1/√{len(model.terms) + 1}" if model.data.has_times else "1"
        text = (
            f"Each component's standard deviation had an exponential prior with a mean of {mean} "
            "(Simpson et al. 2017)."
        )
    else:
        text = (
            "Each variance had a log-normal prior centred on an equal share of the variance of the "
            f"data about its trend, {spread} on the log scale."
        )
    if any(name.endswith("range") for name in free):
        text += (
            f" Each range had a log-normal prior, {spread} on the log scale, centred between the "
            "spacing and the extent of the observations."
        )
    if any(not name.endswith(("range", "sill", "nugget", "noise")) for name in free):
        text += " The other parameters had the weakly informative priors of the NetKrig manual."
    return text


def _data(model: Model) -> str:
    data, network = model.data, model.data.sites.network
    rows, sites = len(model.leave_one_out.mean), Places(data.spots).count
    text = f"{rows:,} sites" if sites == rows else f"{rows:,} observations at {sites:,} sites"
    if data.has_times:
        text += f" and {len(data.times):,} times"
    if network is not None:
        lines = "streams" if network.are_streams else "lines"
        text += f" on a network of {figure(network.length.sum() / 1000, 3)} km of {lines}"
    if data.sites.table is not None:
        text += ", with a table of the distances between them"
    return text


def _scale(model: Model) -> str:
    likelihood, sentences = model.likelihood, []
    if not likelihood.is_normal:
        efforts = {"exposure": " and the log of effort as an offset", "trials": " and known trials"}
        effort = efforts.get(likelihood.effort_kind, "") if len(model.data.sites.effort) else ""
        name = likelihood.name.replace("_", " ").replace("poisson", "Poisson")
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
            " That scale was chosen from the plain, square-root and log scales by the "
            "cross-validated continuous ranked probability score."
        )
    if how:
        text += " Predictions are the means of the back-transformed predictive distributions."
    elif likelihood.name == "floor":
        text += " Any predictive probability below zero was moved to zero."
    return text


def _mean(model: Model) -> str:
    trend, sentences = model.data.trend, []
    formula, covariates = trend.formula, ", ".join(trend.levels)
    if not formula.is_shrunk:
        effects = f" and fixed effects of {covariates}" if covariates else " only"
        sentences.append(f"The mean had an intercept{effects}.")
    else:
        effects = f" and effects of {covariates}" if covariates else ""
        sentences.append(f"The mean had an intercept{effects}.")
        inputs = ["the covariates"] if covariates else []
        if formula.has_measures:
            inputs.append("measures of position in the network")
        if inputs:
            sentences.append(
                f"Cubic splines and pairwise interactions of {' and of '.join(inputs)} were "
                "screened for inclusion. All coefficients but the intercept had horseshoe priors "
                "(Carvalho et al. 2010)."
            )
    if formula.terms:
        terms = (":".join(factor.text() for factor in term) for term in formula.terms)
        sentences.append(f"We also specified the terms {', '.join(terms)}.")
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
    if periods:
        sentences.append(f"The seasonal period was {' and '.join(map(clock.duration, periods))}.")
    products: dict[str, dict[str, None]] = {}
    for part in components:
        if isinstance(part, Pattern):
            name = _SHORT_NAMES.get(part.inner.name, part.inner.name.replace("_", "-"))
            products.setdefault(part.in_time, {})[name] = None
    if products:
        terms = [f"{in_time} ({', '.join(names)})" for in_time, names in products.items()]
        sentences.append(
            "Separable space-time terms multiplied further copies of some components by "
            f"{'; by '.join(terms)}."
        )
    return " ".join(sentences)


def _network(model: Model, flow_field: str) -> str:
    network, sentences = model.data.sites.network, []
    if network is not None and any("tail_up" in term.component.name for term in model.terms):
        size = "Shreve's stream order"
        if network.flow is not None:
            size = flow_field or "the size given for each reach"
        sentences.append(
            "At each confluence, the tail-up weights were the square roots of the branches' shares "
            f"of {size}."
        )
    if network is not None and network.is_paired:
        sentences.append("The two carriageways of a divided road were treated as one road.")
    if not model.is_planar:
        sentences.append(
            "Every component is a valid covariance on the network, which ordinary kernels of "
            "network distance need not be (Ver Hoef 2018)."
        )
    return " ".join(sentences)


def _quality(model: Model) -> str:
    noise, errors, sentences = model.data.noise, model.gross_errors, []
    if noise.has_errors:
        sentences.append(
            "Known standard errors were taken as each value's measurement error, and predictions "
            "are of the true value."
        )
    if noise.sources:
        whose = "each source" if len(model.data.sites.instrument) else "the other values"
        sentences.append(f"A separate error variance was estimated for {whose}.")
    if errors is not None and errors.is_discounted.any():
        sentences.append(
            f"We excluded {counted(errors.is_discounted.sum(), 'value')} from the fit and from "
            "cross-validation, because the posterior probability of a gross error was over one "
            "half under a contamination model (Box and Tiao 1968)."
        )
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
    if len(model.fixed) == len(model.parameters):
        return "All covariance parameters were fixed."
    held = [
        f"{parameter.name} at {figure(parameter.value)}"
        for parameter in reported_parameters(model.process, model.fixed)
        if parameter.is_fixed and parameter.value
    ]
    text = f"We fixed {', '.join(held)}. The other" if held else "The"
    text += " covariance parameters were estimated "
    if priors_in_words(model, shrinks=model.is_default):
        text += f"at their posterior mode, under the {_LIKELIHOODS[model.estimation]} likelihood"
    else:
        text += f"by {_ESTIMATIONS[model.estimation]}"
    if model.averaging is None:
        text += ", and then treated as known."
    else:
        text += (
            ". Predictions were averaged over a fractional factorial design of "
            f"{len(model.averaging.hyperparameters)} points about that mode, as an approximate "
            "integral over their posterior (Rue et al. 2009)."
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
    data = model.data
    is_by_site = data.fold.max() + 1 == data.place_count
    kind = "leave-one-site-out" if is_by_site else f"{data.fold.max() + 1}-fold, whole-site"
    return (
        f"In {kind} cross-validation, without refitting the covariance, the root mean squared "
        f"error was {figure(model.leave_one_out.rmspe, 3)}, and "
        f"{calibration_in_words(model, level)}."
    )
