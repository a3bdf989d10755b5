"""Fields in sparse form: a few states for each point, and a bridge that only near points share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from scipy.sparse import csr_matrix

from ...data.sites import Sites
from ...support.arrays import Floats
from ..field import Field


class Placed(ABC):
    """Points as `basis @ states`, plus bridges that are independent of the states."""

    basis: csr_matrix

    @abstractmethod
    def bridge_variances(self) -> Floats: ...

    @abstractmethod
    def bridge_covariance(self, other: Any) -> csr_matrix:
        """With other points that the same field has placed."""


class SparseField(Field):
    precision: csr_matrix  # of the states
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
    def bridge_covariance(self) -> csr_matrix:
        return self.at_sites.bridge_covariance(self.at_sites)
