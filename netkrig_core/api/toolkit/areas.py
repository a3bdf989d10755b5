"""The steps of a study of areas."""

from ...tasks.areas.fit import Budget
from ...tasks.areas.graph import AreaGraph, area_graph, border_lines, placeless
from ...tasks.areas.model import LACKING, AreaModel, Filled
from ...tasks.areas.model_file import age_notes
from ...tasks.areas.panel import (
    Panel,
    in_natural_order,
    link_ids,
    link_pairs,
    log_rates,
    long_cells,
    make_panel,
)
from ...tasks.areas.structures import MODELS
from ...tasks.areas.study import MOST_AREAS, AreaStudy, Options, require_size, study_areas
from ...tasks.areas.summary import Estimate
