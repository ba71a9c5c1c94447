"""A data term whose errors go together, as one whose errors are independent."""

from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from models.estimators.problem import DataTerm
from models.noise.whitening import whitening_matrix
from models.operators.base import LinearOperator, differentiable
from models.operators.circulant import Circulant, tapered_filter
from models.operators.sparse import apply_to_rows, csr_tensor


class Whitened(LinearOperator):
    """K H, where K turns the term's errors into independent ones with the stds of its noise.

    Fitting `whiten(data)` with it solves for the nuisance terms along with the scene. With both
    those and correlated noise, K is the product of what each would need alone.
    """

    def __init__(self, plain: LinearOperator, term: DataTerm) -> None:
        super().__init__(plain.domain, plain.data_shape)
        self._plain, tensor, noise = plain, plain.placement.tensor, term.noise
        self.suits_fft, self.is_local_mean = plain.suits_fft, plain.is_local_mean
        self.smooth_data_axes, self.redundancy = plain.smooth_data_axes, plain.redundancy
        inverse = term.inverse_stds / term.inverse_stds.max()
        self._inverse = tensor(inverse)
        self._stds = tensor(term.measured / np.where(term.measured, inverse, 1))
        self._shrinkages = []
        for nuisance in term.nuisances:
            directions, variances = nuisance.directions(term.inverse_stds)
            axes = tuple(axis - term.data.ndim for axis in nuisance.shared_axes)
            self._shrinkages.append((tensor(directions), tensor(1 - (1 + variances) ** -0.5), axes))
        self._matrices = []
        if noise.correlation is not None:
            matrix = whitening_matrix(noise.correlation, term.measured) * noise.white_factor
            self._matrices = [
                csr_tensor(csr_array(one), self.placement.dtype, self.placement.device)
                for one in (matrix, matrix.T)
            ]

    def whiten(self, data: Tensor) -> Tensor:
        """K."""
        scores = data * self._inverse
        for shrinkage in self._shrinkages:
            scores = self._shrunk(scores, *shrinkage)
        return self._filtered(scores, 0) * self._stds

    def forward(self, f: Tensor) -> Tensor:
        return differentiable(self.whiten, self._whiten_adjoint, self._plain.forward(f))

    def adjoint(self, g: Tensor) -> Tensor:
        return self._plain.adjoint(differentiable(self._whiten_adjoint, self.whiten, g))

    def _whiten_adjoint(self, data: Tensor) -> Tensor:
        scores = self._filtered(data * self._stds, 1)
        for shrinkage in self._shrinkages[::-1]:
            scores = self._shrunk(scores, *shrinkage)
        return scores * self._inverse

    def _shrunk(
        self, scores: Tensor, directions: Tensor, shares: Tensor, axes: tuple[int, ...]
    ) -> Tensor:
        modes = -len(self.data_shape) - 1
        along = (scores.unsqueeze(modes) * directions).sum(axes, keepdim=True)
        return scores - (shares * along * directions).sum(modes)

    def _filtered(self, scores: Tensor, side: int) -> Tensor:
        if not self._matrices:
            return scores
        flat = scores.flatten(-len(self.data_shape))
        return apply_to_rows(self._matrices[side], flat).view(scores.shape)

    @cached_property
    @torch.no_grad()
    def gram(self) -> Circulant:
        like = self._plain.gram
        if not self._matrices or self._plain.stride != 1:
            return like
        # The measured sample nearest to the middle shows the filter.
        places = self._inverse.nonzero()
        middle = places.new_tensor(self.data_shape) // 2
        at = tuple(places[(places - middle).square().sum(1).argmin()].tolist())
        point = torch.zeros_like(self._inverse)
        point[at] = 1
        response = self._filtered(self._filtered(point[None], 0), 1)[0]
        return like.with_spectrum(like.spectrum * tapered_filter(response, at).spectrum_on(like))

    @property
    def unseen_directions(self) -> np.ndarray | None:
        return self._plain.unseen_directions
