"""NetKrig's numerics, for use with or without QGIS. The names in `__all__` are the public API."""

from .api import fit
from .covariance.components.basis import Basis
from .covariance.components.embedding import Embedding
from .covariance.components.euclidean import Euclidean
from .covariance.components.norm import Norm
from .covariance.components.reduced_rank import ReducedRank
from .covariance.components.resistance import Resistance
from .covariance.components.route import Route
from .covariance.components.streams import TailDown, TailUp
from .covariance.components.whittle_matern import WhittleMatern1, WhittleMatern2
from .model import Model
from .network.distances import distance_matrix
from .network.graph import Network
from .network.joining.build import build_network
from .network.pieces import cut_pieces
from .network.sites import Sites, locate
from .network.surface import Ellipsoid, Plane
from .storage.model_file import load_model, save_model
from .support.errors import NetKrigError
from .support.progress import Progress
from .tables.distance_table import read_distance_table

__version__ = "0.1.0"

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
    "cut_pieces",
    "distance_matrix",
    "fit",
    "load_model",
    "locate",
    "read_distance_table",
    "save_model",
]
