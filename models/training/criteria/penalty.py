"""The prior's term γ ‖D f‖_β^β of a training criterion."""

from torch import Tensor

from models.operators.base import differentiable
from models.operators.transforms import TRANSFORMS
from models.solvers.terms import squared
from models.specs.priors import Prior, penalty_form
from models.training.data.batches import Batch

_SMOOTHING = 1e-8
_BOUND_WEIGHT = 10.0
"""Over that of the data, so that a bound wins where the two disagree."""


class Penalty:
    def __init__(self, prior: Prior, gamma: float, centre: float) -> None:
        """Both numbers are in the user's units. A batch's own prior mean replaces `centre`."""
        self.gamma = gamma
        self._centre = centre
        self._transform, self._beta = penalty_form(prior)
        self._bounds = prior.limits

    def __call__(self, unknown: Tensor, batch: Batch) -> Tensor:
        """Summed over the batch."""
        operator, real = batch.observation.operator, unknown.real.dtype
        departure = unknown
        if batch.prior_mean is not None:
            departure = unknown - operator.domain.extend(batch.prior_mean)
        elif self._transform in ("identity", "wavelet"):
            departure = unknown - ((self._centre - batch.level) / batch.scale).to(real)
        transform = TRANSFORMS[self._transform](operator.domain)
        power = squared(
            differentiable(lambda x: transform.forward(x).clone(), transform.adjoint, departure)
        )
        power = power.sum(1) if transform.is_vector else power
        weight = (self.gamma * batch.scale**self._beta).to(real)
        total = (weight * (power + _SMOOTHING).pow(self._beta / 2)).sum()
        if self._bounds.are_set:
            low, high = (((bound - batch.level) / batch.scale).to(real) for bound in self._bounds)
            outside = (unknown - unknown.detach().clamp(low, high)) / batch.observation.noise
            total = total + _BOUND_WEIGHT * outside.square().sum() / 2
        return total
