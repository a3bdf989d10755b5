"""Fields in sparse form: a few states for each point, and a bridge that only near points share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from ...data.sites import Sites
from ...support.arrays import Floats
from ...support.sparse import CsrMatrix
from ..field import Field


class Placed(ABC):
    """Points as `basis @ states`, plus bridges that are independent of the states."""

    basis: CsrMatrix

    @abstractmethod
    def bridge_variances(self) -> Floats: ...

    @abstractmethod
    def bridge_covariance(self, other: Any) -> CsrMatrix:
        """With other points that the same field has placed."""


class SparseField(Field):
    """`basis · states + bridge`, where the states have a sparse precision and the bridge is
    independent of them.
    """

    precision: CsrMatrix  # of the states
    is_ordered = False  # they are in a good order of elimination, and a point's are neighbours

    @property
    @abstractmethod
    def log_determinant(self) -> float:
        """Of the precision."""

    @abstractmethod
    def place(self, sites: Sites) -> Placed: ...

    @cached_property
    def at_sites(self) -> Placed:
        return self.place(self.sites)

    @cached_property
    def bridge_covariance(self) -> CsrMatrix:
        return self.at_sites.bridge_covariance(self.at_sites)
