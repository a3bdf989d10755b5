"""The algorithm that fits a graph covariance model to repeated observations of areas."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..netkrig_core import save_model
from ..netkrig_core.api.toolkit.areas import MOST_AREAS, Budget, Options, study_areas
from .parameters import common, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.areas import read_areas, read_panel
from .running.run import Run
from .shared import area_outputs
from .shared.base import Algorithm
from .shared.outputs import dry_run_points


class GraphCovarianceFit(Algorithm):
    """Learns which neighbouring areas are really close, from repeated observations of them.

    Choose the areas, and either their value fields (one for each month, year or other replicate)
    or a long table. The result is a map of barriers and corridors between neighbours, and
    smoothed values for each area with holes filled. With no map, a table of links will do. The
    saved model fills or simulates further replicates.

    The method is that of Christensen and Hoff (2022). It needs many replicates: the report sets
    it beside simpler models, and says when it is not worth it.
    """

    ID = "graphcovariancefit"
    TITLE = "Map neighbouring areas (barriers and corridors)"
    METHOD = "graph covariance fit"
    GROUP = "map"
    HAS_MODEL = True
    TAGS = (
        "graph covariance fit,areal,polygons,counties,districts,regions,barriers,corridors,CAR,"
        "SAR,smoothing,nonstationary,Bayesian,Christensen,Hoff"
    )

    def definitions(self) -> Iterable[Any]:
        areas = define.layer(
            "AREAS",
            "Areas",
            "Polygons. If you give your own links: points, a table with no map, or nothing.",
            define.TABLE,
            optional=True,
        )
        return [
            define.opening_on(areas, "polygons", "points", "table of points"),
            define.field(
                "ID_FIELD",
                "Id of the areas",
                "Matches the areas to your tables, and names them. The default is the feature id.",
                "AREAS",
            ),
            define.field(
                "VALUE_FIELDS",
                "Fields of values, one for each month or year",
                "One field for each replicate. Or leave this empty, and give a long table.",
                "AREAS",
                several=True,
            ),
            define.layer(
                "TABLE",
                "Or a long table of values",
                "One row for each area and replicate. Rows may be missing.",
                define.TABLE,
                optional=True,
            ),
            define.field(
                "TABLE_ID_FIELD", "Long table: id of the area", "Holds the areas' ids.", "TABLE"
            ),
            define.field(
                "REPLICATE_FIELD",
                "Long table: month, year or other replicate",
                "Such as the year.",
                "TABLE",
            ),
            define.field("FIELD", "Long table: measured value", "A value, or a count.", "TABLE"),
            *_data_options(),
            *define.advanced("Model", *_model_options()),
            *area_outputs.output_definitions(),
        ]

    def execute(self, run: Run) -> None:
        areas = read_areas(run, run.step(tr("Finding neighbours"), 0.0, 0.03))
        name, panel = read_panel(run, areas)
        if areas.places is not None:
            dry_run_points(run, areas.places, "OUTPUT")
        is_compared = run.has("COMPARISON") or run.has("REPORT")
        study = study_areas(
            areas.graph,
            panel,
            Options(
                run.number("EXPONENT"),
                run.number("SMOOTHNESS"),
                run.number("LEVEL"),
                run.flag("AREA_LEVELS"),
                run.has("EFFORT_FIELD") or run.has("EFFORT_FIELDS"),
            ),
            Budget(
                run.choice("ESTIMATION"),
                run.integer("DRAWS"),
                run.integer("CHAINS"),
                run.integer("SEED"),
            ),
            ["nsgc", *run.choices("MODELS")] if is_compared else [],
            run.step(tr("Fitting"), 0.03, 0.95),
        )
        run.tell(study.notes)
        area_outputs.write_area_outputs(run, name, areas, study)
        if run.can_report():
            from ..netkrig_core.api.toolkit.pages import area_report

            drawn = replace(study, outlines=areas.outlines, borders=areas.borders)
            run.write_report(area_report(drawn, name, run.subtitle, run.notes))
        if run.path("MODEL"):
            about = {"field": name, "crs": areas.crs.toWkt()}
            about["id_field"] = run.text("ID_FIELD") or run.text("TABLE_ID_FIELD")
            save_model(study, run.path("MODEL"), about=about)


def _data_options() -> list[Any]:
    values = define.advanced(
        "Values",
        define.field(
            "EFFORT_FIELD",
            "Effort field of the long table",
            "If given, the values are counts, and become log((count + 0.5) / effort).",
            "TABLE",
        ),
        define.field(
            "EFFORT_FIELDS",
            "Effort fields of the areas",
            "The same, from the areas: one field for all replicates, or one for each in order.",
            "AREAS",
            several=True,
        ),
        define.field(
            "COVARIATES",
            "Covariates from the areas",
            "Numbers or categories that explain the mean.",
            "AREAS",
            several=True,
        ),
        define.field(
            "TABLE_COVARIATES",
            "Covariates from the long table",
            "Further covariates, which may change between replicates.",
            "TABLE",
            several=True,
        ),
    )
    neighbours = define.advanced(
        "Neighbours",
        define.choice(
            "CONTIGUITY",
            "Which areas count",
            "The two differ at areas that meet only in a corner.",
            options.CONTIGUITIES,
            "queen",
        ),
        define.number("TOLERANCE", "Close gaps up to (m)", "Polygons this close touch.", 1.0),
        define.layer(
            "EDGES",
            "Your own links",
            "Used in place of the borders: a table of two ids per row, origin and target.",
            define.TABLE,
            optional=True,
        ),
    )
    return values + neighbours


def _model_options() -> list[Any]:
    return [
        define.choice(
            "MODELS",
            "Models to compare",
            "The graph covariance model is always fitted. CAR and SAR are the conditional and the "
            "simultaneous autoregression.",
            options.AREA_MODELS,
            list(options.AREA_MODELS),
        ),
        define.choice(
            "ESTIMATION",
            "Estimation",
            f"Sampling takes a minute or two, and up to {MOST_AREAS['mcmc']} areas. The "
            f"approximation is about ten times as quick, and takes up to {MOST_AREAS['map']:,}; a "
            "thousand take minutes for each model.",
            options.AREA_ESTIMATIONS,
            "mcmc",
        ),
        define.flag(
            "AREA_LEVELS",
            "Let each area keep a level of its own",
            "If the data show one. Without it, as in the paper, the replicates are independent.",
            default=True,
        ),
        define.number(
            "DRAWS",
            "Draws",
            "Kept from all chains together. They run up to four times as long if they need to.",
            2000,
            least=40,
            most=50_000,
            whole=True,
        ),
        define.number(
            "CHAINS", "Chains", "Their agreement is checked.", 4, least=2, most=8, whole=True
        ),
        define.number(
            "EXPONENT",
            "Exponent of the metric",
            "2 is the quasi-Euclidean distance, and 1 the root of the resistance distance.",
            2.0,
            least=0.25,
            most=4,
        ),
        define.number(
            "SMOOTHNESS",
            "Smoothness",
            "Of the Matérn correlation. 0.5 is the exponential; higher is smoother.",
            2.5,
            least=0.25,
            most=10,
        ),
        common.level(),
        common.seed(),
    ]
