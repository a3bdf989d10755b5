"""The parameters that have one name and one meaning in every algorithm."""

from __future__ import annotations

from typing import Any

from . import definitions as define
from . import options
from .definitions import Definition

WHERE_TO_PREDICT = (
    "Points, or lines, which get the mean along each. Without targets, the network is cut into "
    "short pieces."
)


def network(*, optional: bool = False) -> Definition:
    """Defines NETWORK, the layer of lines."""
    help_text = "Roads, trails or rivers, as digitised. They need no cleaning first."
    definition = define.layer("NETWORK", "Lines", help_text, define.LINE, optional=optional)
    return define.opening_on(definition, "lines")


def points(*, optional: bool = False) -> Definition:
    """Defines POINTS, the layer of observed places."""
    help_text = (
        "The observed places. Each is moved to the nearest position on a line. Lines that carry "
        "values may be given too, and count at their midpoints. So may a CSV file or a "
        "spreadsheet with coordinate columns."
    )
    definition = define.layer("POINTS", "Points", help_text, define.TABLE, optional=optional)
    return define.opening_on(definition, "points", "table of points", "lines")


def value_field(*, has_alternative: bool = False) -> Definition:
    """Defines FIELD, the points' field of measured values."""
    help_text = (
        "The field to map. Numbers stored as text are read too, and so are limits such as <0.05. "
        "Rows with no value are left out and listed."
    )
    if has_alternative:
        return define.usually_needed_field("FIELD", "Measured value", help_text, "POINTS")
    return define.field("FIELD", "Measured value", help_text, "POINTS", optional=False)


def id_field() -> Definition:
    """Defines ID_FIELD, the field that names the points."""
    help_text = "Names the points in tables and messages. The default is the feature id."
    return define.field("ID_FIELD", "Id field", help_text, "POINTS")


def coordinates(of: str = "POINTS") -> list[Definition]:
    """Defines the columns of x and y, and their CRS, for when the input `of` is a table."""
    usual = "For a table. The default is to look for names such as"
    return [
        define.field("X_FIELD", "Column of x or longitude", f"{usual} x, easting or lon.", of),
        define.field("Y_FIELD", "Column of y or latitude", f"{usual} y, northing or lat.", of),
        define.crs(
            "COORDINATES_CRS",
            "CRS of the coordinate columns",
            "The default is WGS 84 for degrees, and otherwise the CRS of the lines.",
        ),
    ]


def targets(help_text: str) -> Definition:
    """Defines TARGETS, the optional layer of places to predict at or measure to."""
    return define.layer("TARGETS", "Targets", help_text, define.TABLE, optional=True)


def target_id_field() -> Definition:
    """Defines TARGET_ID_FIELD, the field that names the targets."""
    help_text = "Names the targets in tables and messages. The default is the feature id."
    return define.field("TARGET_ID_FIELD", "Id of the targets", help_text, "TARGETS")


def where_to_predict(*further: Definition) -> list[Definition]:
    """Defines the run of advanced parameters that says where to predict."""
    return define.advanced(
        "Where to predict", targets(WHERE_TO_PREDICT), target_id_field(), *further, spacing()
    )


def spacing() -> Definition:
    """Defines SPACING, the length of the longest piece that lines are cut into."""
    help_text = "Each piece of line is predicted at its midpoint. The default suits the map's size."
    return define.number("SPACING", "Longest piece of line (m)", help_text)


def class_field() -> Definition:
    """Defines CLASS_FIELD, the field of the lines that holds their kind."""
    help_text = (
        "Such as a road's class: the most useful thing that you can tell NetKrig about roads. If "
        "the points have a field of the same name, theirs is used for them."
    )
    return define.field("CLASS_FIELD", "Kind of line", help_text, "NETWORK")


def point_class_field() -> Definition:
    """Defines POINT_CLASS_FIELD, since a dialog lists only one layer's fields for CLASS_FIELD."""
    help_text = "For when the lines have no such field. Each route takes the kind of its points."
    return define.field("POINT_CLASS_FIELD", "Kind of line at each point", help_text, "POINTS")


def carriageways(help_text: str) -> Definition:
    """Defines CARRIAGEWAYS, which says whether the halves of a road count as one."""
    help_text = f"OpenStreetMap draws a large road as two lines. {help_text}"
    return define.choice(
        "CARRIAGEWAYS", "For roads: dual carriageways", help_text, options.CARRIAGEWAYS, "as_drawn"
    )


def heading_field() -> Definition:
    """Defines HEADING_FIELD, the direction in which each count was made."""
    help_text = (
        "Such as N and S, where each direction has a row of its own. They are added up, or each "
        "goes to its own carriageway. Without it, rows at one place are averaged."
    )
    return define.field("HEADING_FIELD", "Direction of each count", help_text, "POINTS")


def whole_lines() -> Definition:
    """Defines WHOLE_LINES, the check box that makes the lines themselves the targets."""
    help_text = (
        "Each line gets one row, with the mean along it. Otherwise the lines are cut into short "
        "pieces."
    )
    return define.flag("WHOLE_LINES", "Keep my lines whole", help_text)


def raster_covariates() -> Definition:
    """Defines RASTER_COVARIATES, the rasters that are read as covariates."""
    return define.rasters(
        "RASTER_COVARIATES",
        "Covariates from rasters",
        "Such as elevation, in any CRS. Each is read at the points and at the targets, and is "
        "known by its layer's name. Where it has no data, the covariate is missing.",
    )


def line_match_field() -> Definition:
    """Defines LINE_MATCH_FIELD, the field that holds each line's name."""
    help_text = "Such as a road's name or number. Routes keep to it, and points are matched by it."
    return define.field("LINE_MATCH_FIELD", "Name of the road or river", help_text, "NETWORK")


def about_points(*further: Definition, farthest: float | None = None) -> list[Definition]:
    """Defines the run of advanced parameters that says how points are read and placed on lines.

    `farthest` is the default of the largest snap distance.
    """
    help_text = (
        "A point then goes to the nearest line with the same name, number or class, and not to the "
        "tram line beside it. Choose the lines' field too, if it has another name. Capitals, "
        "accents and spaces do not matter."
    )
    match = define.field("MATCH_FIELD", "Name of the road or river", help_text, "POINTS")
    return define.advanced("Points", *further, *coordinates(), max_snap(farthest), match)


def about_lines() -> list[Definition]:
    """Defines the run of advanced parameters that says how lines become a network."""
    return define.advanced("Lines", *joining(), line_match_field())


def own_distances() -> list[Definition]:
    """Defines the run of advanced parameters for a distance table in place of the lines."""
    return define.advanced("Distances", distances(), table_rule())


def flow_field(title: str = "For rivers: whole area upstream, or flow") -> Definition:
    """Defines FLOW_FIELD, the size of each reach of a river."""
    return define.field(
        "FLOW_FIELD",
        title,
        "The whole catchment area above each reach, or its discharge. Where streams meet, the "
        "larger one then counts for more. Without it, the number of sources upstream is used.",
        "NETWORK",
    )


def streams(help_text: str) -> Definition:
    """Defines STREAMS, the check box which says that the lines are streams."""
    help_text += " Which way they flow is worked out. A flow field or outlets say so too."
    return define.flag("STREAMS", "The lines are streams", help_text)


def direction() -> list[Definition]:
    """Defines FLOW_REVERSED and OUTLETS, which help to settle which way streams flow."""
    reversed_help = "Seldom needed: it decides where the river's shape, sizes and heights do not."
    outlets_help = (
        "Points at or near the mouths, for when the direction is in doubt. A river then "
        "drains to its marks alone, so mark all the mouths of a delta."
    )
    return [
        define.flag("FLOW_REVERSED", "The lines are drawn against the flow", reversed_help),
        define.layer("OUTLETS", "Outlets", outlets_help, define.POINT, optional=True),
    ]


def covariates() -> list[Definition]:
    """Defines the three sources of covariates: the points, the lines and rasters."""
    return [
        define.field(
            "COVARIATES",
            "Covariates from the points",
            "Other fields that help to explain the value, such as elevation. Each is looked for on "
            "the points, and otherwise on the line that a point lies on. One that the targets "
            "lack, such as the fishing gear, is held at its usual value.",
            "POINTS",
            several=True,
        ),
        define.field(
            "LINE_COVARIATES",
            "Covariates from the lines",
            "Fields of the lines that help to explain the value, such as slope or width.",
            "NETWORK",
            several=True,
        ),
        raster_covariates(),
    ]


def categories() -> Definition:
    """Defines CATEGORIES, the covariates whose numbers stand for classes."""
    return define.text(
        "CATEGORIES",
        "Those whose numbers are codes",
        "The names of such fields or rasters, as of land cover, between semicolons. Each "
        "number is then a category. A raster with a palette or named classes needs no mention.",
    )


def terms() -> Definition:
    """Defines TERMS, the powers, logarithms and interactions of covariates."""
    return define.text(
        "TERMS",
        "Further terms",
        "Powers, logarithms and interactions of fields, as in elev^2 + log(area) + elev:slope. "
        "With 'Choose for me' they are seldom needed, since it finds curves and interactions "
        "itself.",
    )


def secondary_variables() -> list[Definition]:
    """Defines the variables that help the map, though they are known only at points."""
    return [
        define.layer(
            "SECONDARY_POINTS",
            "Layer with secondary variables",
            "The measured points themselves, or another layer. In a script, the default is POINTS.",
            define.POINT,
            define.LINE,
            optional=True,
        ),
        define.field(
            "SECONDARY_FIELDS",
            "Secondary variables",
            "Others that go with the measured value and are known at more points, as all vehicles "
            "are where lorries were not counted. Each is mapped first, and then helps everywhere.",
            "SECONDARY_POINTS",
            several=True,
        ),
    ]


def barriers() -> Definition:
    """Defines BARRIERS, the points across which the values may step."""
    return define.layer(
        "BARRIERS",
        "Dams and other barriers",
        "Points on the lines, such as dams. The values on their two sides may differ as far as the "
        "data says. What flows downstream is not cut.",
        define.POINT,
        optional=True,
    )


def joining() -> list[Definition]:
    """Defines how lines are joined into a network: junctions, gaps to close, and bridges."""
    return [
        define.choice(
            "JUNCTIONS",
            "Places where lines join",
            "By default lines join where their ends meet, at shared vertices, and where an end "
            "touches a line. Lines that merely cross are then a bridge.",
            options.JUNCTIONS,
            "vertices",
        ),
        define.number(
            "TOLERANCE",
            "Close gaps up to (m)",
            "A free end this close to another line is joined to it. No line is shortened.",
            1.0,
        ),
        define.field(
            "BRIDGE_FIELD",
            "Field that marks bridges and tunnels",
            "Such as OpenStreetMap's layer or bridge. Lines at different levels join only at their "
            "ends, even where they share a vertex. Empty, 0 and 'no' are the ground.",
            "NETWORK",
        ),
    ]


def max_snap(usual: float | None = None) -> Definition:
    """Defines MAX_SNAP, the farthest that a point may be from a line. `usual` is its default."""
    help_text = "Points farther than this from any line are left out and listed."
    if usual is None:
        help_text += " By default, only those that clearly lie beyond the network are."
    return define.number("MAX_SNAP", "Largest distance from a line (m)", help_text, usual)


def distances() -> Definition:
    """Defines DISTANCES, the user's own table of distances."""
    return define.layer(
        "DISTANCES",
        "Your own table",
        "Used in place of the lines: long (origin, target, distance) or square, in metres, and "
        "matched to the points by id.",
        define.TABLE,
        optional=True,
    )


def table_rule() -> Definition:
    """Defines TABLE_RULE, which says what to do with a directed or sparse distance table."""
    help_text = (
        "For a distance table that is directed, or has only nearby pairs. A pair given both ways "
        "gets one distance by this rule, and a missing pair the shortest chain of the others."
    )
    title = "If the two ways differ, or pairs are missing"
    return define.choice("TABLE_RULE", title, help_text, options.TABLE_RULES, "as_given")


def metric() -> Definition:
    """Defines METRIC, the kind of distance."""
    help_text = "The first two follow the lines, or your own table. The others need neither."
    return define.choice("METRIC", "Distance", help_text, options.METRICS, "shortest")


def norm() -> Definition:
    """Defines NORM, the exponent of the distance 'norm'."""
    help_text = "For the distance 'norm': 1 is city blocks, and 2 the straight line."
    return define.number("NORM", "Exponent of the norm", help_text, 2.0, least=1)


def kernel(*, has_streams: bool = False) -> Definition:
    """Defines KERNEL, the shape with which correlation falls over distance."""
    help_text = "The shape with which likeness fades over distance. Exponential suits most data."
    kernels = {**options.KERNELS, **options.STREAM_KERNELS} if has_streams else options.KERNELS
    return define.choice("KERNEL", "Kernel", help_text, kernels, "exponential")


def estimation() -> Definition:
    """Defines ESTIMATION, the method that estimates the hyperparameters."""
    help_text = (
        "Restricted maximum likelihood gives the better variances. Use plain maximum likelihood to "
        "compare covariates by AIC. With under 100 places, the Bayesian way gives more honest "
        "intervals. The covariance 'Choose for me' uses it by itself."
    )
    return define.choice("ESTIMATION", "Estimation", help_text, options.ESTIMATIONS, "reml")


def fixed() -> Definition:
    """Defines FIXED, the text that lists hyperparameters to hold at given values."""
    return define.text(
        "FIXED",
        "Parameters to hold fixed",
        "Named as in the report, for example: euclidean.range=5000; euclidean.kernel=spherical; "
        "nugget=0.5. Everything else is estimated. A covariate's name, as in gear=net, holds it at "
        "that value for every target.",
    )


def level(
    help_text: str = "The share of new measurements between lower and upper: 0.9 is 90%.",
) -> Definition:
    """Defines LEVEL, the probability that an interval covers."""
    return define.number("LEVEL", "Interval level", help_text, 0.9, least=0.01, most=0.9999)


def seed() -> Definition:
    """Defines SEED, the seed of the random numbers."""
    help_text = "The same input and seed give the same result."
    return define.number("SEED", "Random seed", help_text, 0, whole=True)


def report(title: str) -> Definition:
    """Defines REPORT, the HTML file to write."""
    help_text = "One HTML file with the findings, the plots, and all that was left out or assumed."
    return define.file_output("REPORT", title, help_text, "HTML files (*.html)")


def model_output() -> Definition:
    """Defines MODEL, the file that the fitted model is saved to."""
    help_text = (
        "The fitted model, which the tools under 'Ask the model' use. Name a file to keep it."
    )
    return define.file_output("MODEL", "Model file", help_text, "JSON files (*.json)")


def neighbourhood(usual: str) -> list[Definition]:
    """Defines NEIGHBOURS and RADIUS, which limit the points that a prediction uses.

    `usual` tells the help what happens when neither is given.
    """
    count = f"Predict from at most this many of the nearest points. With no radius either: {usual}."
    return [
        define.number("NEIGHBOURS", "Number of neighbours", count, least=1, whole=True),
        define.number("RADIUS", "Search radius (m)", "Predict only from points this close."),
    ]


def degree(usual: int, most: int, help_text: str) -> Definition:
    """Defines DEGREE, the degree of a polynomial. `usual` is its default."""
    return define.number("DEGREE", "Degree", help_text, usual, least=1, most=most, whole=True)


def error_outputs() -> list[Definition]:
    """Defines the numeric outputs that hold the leave-one-out errors and correlation."""
    return [
        define.number_output("CV_RMSPE", "Leave-one-out root mean squared error"),
        define.number_output("CV_MSE", "Leave-one-out mean squared error"),
        define.number_output("CV_MAE", "Leave-one-out mean absolute error"),
        define.number_output("CV_CORRELATION", "Leave-one-out correlation"),
    ]


def raster_options() -> list[Definition]:
    """Defines the run of advanced parameters for an output raster."""
    return define.advanced(
        "Raster",
        define.extent("EXTENT", "Extent", "The default is the mask's, or else the points'."),
        define.layer(
            "MASK", "Mask", "Cells outside these are empty.", define.POLYGON, optional=True
        ),
        define.number("CELL_SIZE", "Cell size (m)", "The default gives about 40,000 cells."),
    )


def raster_output(bands: str) -> Any:
    """Defines RASTER, the GeoTIFF to write. `bands` tells the help what it holds."""
    return define.raster_output("RASTER", "Raster", f"A GeoTIFF, for models in the plane: {bands}.")
