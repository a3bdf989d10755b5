"""`Σ = D + B K B'`: a chain, and by Woodbury's identity the separable terms that never fade.

Those are the lasting pattern and the seasons. B reads their states, and `T T'` is the states'
covariance given the data, so that `Σ⁻¹ = D⁻¹ - V V'` with `V = D⁻¹ B T`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from ...covariance.temporal_kernels import TemporalKernel
from ...linalg.dense_factor import DenseFactor, semidefinite_root
from ...support.arrays import Floats, Indices
from .chain import Back, Batch, Chain
from .states import States, batches_of


class Filter:
    """`chained` and `steady` are the numbers of the separable terms in each part."""

    def __init__(
        self,
        matrices: Sequence[Floats],
        temporal_kernels: Sequence[TemporalKernel],
        spot: Indices,
        time: Floats,
        noise: Floats,
    ) -> None:
        self.matrices, self.temporal_kernels = matrices, temporal_kernels
        members, numbers = (
            batches_of(time, temporal_kernels, int(spot.max()) + 1),
            range(len(temporal_kernels)),
        )
        self.chained = [n for n in numbers if temporal_kernels[n].rate or len(members) == 1]
        self.steady = [n for n in numbers if n not in self.chained]
        own = [matrices[n] for n in self.chained], [temporal_kernels[n] for n in self.chained]
        self.chain = Chain(*own, members, (spot, time, noise))
        self.states = States(
            [len(matrices[n]) for n in self.steady], [temporal_kernels[n] for n in self.steady]
        )
        self.basis = self.states.reading(self.states.weights(time, 0.0), spot)
        self.white_basis = self.chain.whitened(self._basis_of, self.states.count)
        self.gram = self.white_basis.T @ self.white_basis
        roots = [semidefinite_root(matrices[n]) for n in self.steady]
        self._prior_root = block_diag(np.empty((0, 0)), *(roots[n] for n in self.states.separable))
        self.log_determinant, self.root = self.chain.log_determinant, np.zeros_like(self.gram)
        if self._prior_root.size:
            products = self._prior_root.T @ self.gram @ self._prior_root
            factor = DenseFactor(products + np.eye(len(products)), overwrite=True)
            self.log_determinant += factor.log_determinant
            self.root = factor.whiten(self._prior_root.T).T

    def solve(self, columns: Floats) -> Floats:
        white, result = self._whitened(columns), np.empty_like(columns)
        white -= self.white_basis @ (self.root @ (self.root.T @ (self.white_basis.T @ white)))
        for batch, own, _ in self.chain.solved(white):
            result[batch.rows] = own
        return result

    def backwards(self) -> Iterator[tuple[Back, Floats]]:
        """Each step of the chain, with its rows of V."""
        for step, (_, own, _) in zip(self.chain.backwards(), self.chain.solved(self.white_basis)):
            yield step, self.rooted(own)

    def rooted(self, rows: Floats) -> Floats:
        """`rows T`, for a triangular T."""
        return dtrmm(1.0, self.triangle.T, rows.T).T if rows.size else rows

    def one_step_ahead(
        self, columns: Floats, vague: Floats, since: float
    ) -> Iterator[tuple[Indices, Floats, Floats]]:
        """Rows from the time `since` on, their errors given all earlier times, and the variances.

        The first column is regressed on the others, whose prior information is `vague`.
        """
        white, count = self._whitened(columns), self._prior_root.shape[1]
        batches = [batch for batch in self.chain.batches if batch.end >= since]
        past, lift = slice(batches[0].span.start), block_diag(self._prior_root, np.eye(len(vague)))
        design = np.hstack([self.white_basis[past], white[past, 1:]])
        information = lift.T @ (design.T @ design) @ lift + block_diag(np.eye(count), vague)
        covariance = lift @ DenseFactor(information).solve(lift.T)
        mean = covariance @ (design.T @ white[past, 0])
        for batch in batches:
            design = np.hstack([self.white_basis[batch.span], white[batch.span, 1:]])
            cross = design @ covariance
            factor = DenseFactor(cross @ design.T + np.eye(len(design)), overwrite=True)
            surprise, gained = (
                factor.whiten(white[batch.span, 0] - design @ mean),
                factor.whiten(cross),
            )
            mean, covariance = mean + surprise @ gained, covariance - gained.T @ gained
            lower = dtrtri(batch.whitening, lower=1)[0] @ factor.lower
            is_wanted = batch.times[batch.moment] >= since
            lower = (lower * np.equal.outer(batch.moment, batch.moment))[is_wanted]
            yield batch.rows[is_wanted], lower @ surprise, (lower**2).sum(axis=1)

    def _whitened(self, columns: Floats) -> Floats:
        return self.chain.whitened(lambda batch: columns[batch.rows], columns.shape[1])

    def _basis_of(self, batch: Batch) -> Floats:
        return self.states.reading(self.basis.weights[batch.rows], batch.spot).array()

    @cached_property
    def triangle(self) -> Floats:
        """T, as a lower triangle."""
        upper = np.zeros_like(self.gram, order="F")
        upper[: self.root.shape[1]] = np.linalg.qr(self.root.T, "r")
        return upper.T
