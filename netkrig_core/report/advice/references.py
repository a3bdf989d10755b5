"""The sources that a methods paragraph may cite."""

from __future__ import annotations

SOURCES = {
    "Anderes et al. 2020": "Anderes, E., Møller, J., and Rasmussen, J. G. (2020). Isotropic "
    "covariance functions on graphs and their edges. Annals of Statistics 48, 2478-2503.",
    "Besag 1974": "Besag, J. (1974). Spatial interaction and the statistical analysis of lattice "
    "systems. Journal of the Royal Statistical Society B 36, 192-236.",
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


def references_in(text: str) -> list[str]:
    """The full references of the sources that a text cites."""
    return [source for key, source in SOURCES.items() if f"{key})" in text]
