"""NetKrig's numerics, for use with or without QGIS. The names in `__all__` are the public API."""

from .api.answers import change, validate
from .api.areas import fit_areas
from .api.design import next_sites, spare_sites
from .api.events import event_rate
from .api.exploring import check_validity, variogram
from .api.files import load_model, save_model
from .api.kriging import fit
from .api.reports import plot_map, write_report
from .covariance.components.basis import Basis
from .covariance.components.embedding import Embedding
from .covariance.components.euclidean import Euclidean
from .covariance.components.norm import Norm
from .covariance.components.reduced_rank import ReducedRank
from .covariance.components.resistance import Resistance
from .covariance.components.route import Route
from .covariance.components.streams import TailDown, TailUp
from .covariance.components.whittle_matern import WhittleMatern1, WhittleMatern2
from .data.placing.locating import locate
from .data.placing.pieces import cut_pieces
from .data.sites import Sites
from .data.tables.distance_table import read_distance_table
from .inference.model import Model
from .network.joining.build import build_network
from .network.network import Network
from .network.surface import Ellipsoid, Plane
from .support.errors import NetKrigError
from .support.progress import Progress
from .tasks.travel.trips import distance_matrix, nearest
from .tasks.validity.matrix import check_covariance

__version__ = "0.2.0"

__all__ = [
    "Basis",
    "Ellipsoid",
    "Embedding",
    "Euclidean",
    "Model",
    "NetKrigError",
    "Network",
    "Norm",
    "Plane",
    "Progress",
    "ReducedRank",
    "Resistance",
    "Route",
    "Sites",
    "TailDown",
    "TailUp",
    "WhittleMatern1",
    "WhittleMatern2",
    "build_network",
    "change",
    "check_covariance",
    "check_validity",
    "cut_pieces",
    "distance_matrix",
    "event_rate",
    "fit",
    "fit_areas",
    "load_model",
    "locate",
    "nearest",
    "next_sites",
    "plot_map",
    "read_distance_table",
    "save_model",
    "spare_sites",
    "validate",
    "variogram",
    "write_report",
]
