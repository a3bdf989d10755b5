"""Every list's options: the name that scripts pass, and the words that dialogs show.

Dialogs and models pass an option by its position, so new ones go at the end.
"""

from __future__ import annotations

from ...netkrig_core.api.toolkit.areas import MODELS

# The report and FIXED know these by their names, so the words show them.
COVARIANCES = {
    "auto": "Choose for me",
    "whittle_matern_1": "Along the lines, rough (whittle_matern_1)",
    "whittle_matern_2": "Along the lines, smooth (whittle_matern_2)",
    "reduced_rank": "Spreading from knots, by any distance (reduced_rank)",
    "resistance": "Along the lines, closer where there are many routes (resistance)",
    "tail_up": "Rivers: alike only where water flows from one place to the other (tail_up)",
    "tail_down": "Rivers: alike on neighbouring branches too (tail_down)",
    "euclidean": "In straight lines (euclidean)",
    "norm": "In city blocks, or another norm (norm)",
    "embedding": "Any distance, laid out as a map (embedding)",
    "route": "Along each road, through its junctions (route)",
}
KERNELS = {
    "exponential": "Exponential: rough, and suits most data",
    "spherical": "Spherical: ends at its range",
    "gaussian": "Gaussian: very smooth",
    "cauchy": "Cauchy: smooth, and fades slowly",
    "hole": "Hole effect: comes and goes in waves",
    "matern": "Matérn: of any smoothness",
    "powered_exponential": "Powered exponential: from rough to very smooth",
}
STREAM_KERNELS = {
    "linear": "Linear: for the stream components alone",
    "epa": "Epanechnikov: for the stream components alone",
    "mariah": "Mariah: fades very slowly; for the stream components alone",
}
KNOT_KERNELS = {
    "same": "The same as the kernel",
    "independent": "None: the knots' effects are independent",
    **KERNELS,
}
JUNCTIONS = {
    "ends": "Line ends only",
    "vertices": "Ends and shared vertices, keeping bridges",
    "crossings": "All crossings, so there are no bridges",
}
METRICS = {
    "shortest": "Shortest way along the lines",
    "resistance": "Resistance: less where there are several ways",
    "euclidean": "Straight line",
    "norm": "City blocks, or another norm",
}
FAMILIES = {
    "gaussian": "Measurements, such as temperature or daily traffic",
    "binomial": "Present or absent, or so many out of a number (binomial)",
    "poisson": "Small counts, such as of animals (Poisson)",
    "negative_binomial": "Counts that come in clumps, as fish do (negative binomial)",
    "gamma": "Positive amounts that scatter in proportion to their size (gamma)",
    "beta": "Shares from 0 to 1 (beta)",
}
TRANSFORMS = {"none": "None", "log": "Logarithm", "sqrt": "Square root", "auto": "Choose for me"}
ESTIMATIONS = {
    "reml": "Restricted maximum likelihood",
    "ml": "Maximum likelihood",
    "bayes": "Bayesian: allow for the uncertainty of the covariance parameters",
}
VARIOGRAM_CRITERIA = {
    "wls": "Least squares, weighted by pairs",
    "cwls": "Least squares, favouring short distances too",
}
LENGTH_UNITS = {"m": "Metres", "100m": "100 metres", "km": "Kilometres", "mile": "Miles"}
OUTLIERS = {
    "auto": "Choose for me: leave them out, unless a covariance is chosen",
    "discount": "Leave them out of the fit",
    "keep": "Keep them, and only warn",
}
LAYOUTS = {"long": "Long: a row for each pair", "square": "Square: a column for each target"}
TABLE_RULES = {
    "as_given": "Stop with an error",
    "mean": "The mean of the two ways",
    "shorter": "The shorter way",
    "longer": "The longer way",
}
DIRECTIONS = {"forward": "Forward, as drawn", "backward": "Backward", "both": "Both ways"}
BASES = {
    "predictive_process": "Predictive process: close to kriging",
    "gaussian": "Soft bumps",
    "uniform": "Flat bumps",
    "eigenvector": "Eigenvectors of the kernel",
    "thin_plate": "Thin plate spline",
    "fourier": "Waves",
    "piecewise_linear": "Straight between knots",
    "polynomial": "Polynomial: broad shapes of the map's coordinates",
    "wavelet": "Wavelet: patches with sharp edges",
}
SURFACES = {"polynomial": "Polynomial", "diffusion": "Fading from one source"}
INTERPOLATORS = {
    "idw": "Inverse distance",
    "nearest": "Nearest point",
    "mean": "Moving mean",
    "triangulation": "Triangulation",
    "polynomial": "Weighted polynomial",
}
CONTIGUITIES = {"queen": "Areas that touch at all", "rook": "Areas that share a stretch of border"}
GOALS = {
    "variance": "The accuracy of the whole map",
    "total": "The accuracy of a total or a mean",
    "threshold": "Knowing where a limit is exceeded",
}
EXAMPLES = {
    "trails": "Trails and roads, with an index of activity",
    "streets": "Streets, with traffic counts",
    "river": "A river, with two years of temperatures",
}
AREA_MODELS = {name: f"{words} ({name})" for name, words in MODELS.items()}
AREA_ESTIMATIONS = {
    "mcmc": "Sample the posterior (MCMC): slower",
    "map": "Approximate the posterior: quicker",
}


CARRIAGEWAYS = {
    "as_drawn": "Each line is a road of its own",
    "paired": "Two lines side by side are one road",
}
AVERAGES = {
    "none": "Nothing: keep each sample",
    "day": "Each day",
    "month": "Each month",
    "year": "Each year",
    "all": "The whole period",
}
BASELINES = {
    "average": "The average of all the lines",
    "kind": "What is usual for its kind of line",
}
