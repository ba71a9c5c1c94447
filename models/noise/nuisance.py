"""Unknown linear terms that are added to a measurement after H, such as a background."""

from dataclasses import dataclass

import numpy as np

from models.common.shapes import Values


@dataclass(frozen=True, eq=False)
class Nuisance:
    """The term is `estimate` + Σ z_k modes[k], with standard normal z.

    So once the estimate is subtracted, what is left is a part of the noise's covariance.
    """

    name: str
    estimate: Values
    """It broadcasts to the data's shape, and so does each mode."""
    modes: Values
    shared_axes: tuple[int, ...]
    """Those along which one z holds. Several modes share all axes."""

    def draw(self, count: int, random: np.random.Generator) -> Values:
        """Departures from the estimate, on a new first axis."""
        sizes = [1 if a in self.shared_axes else n for a, n in enumerate(self.modes.shape[1:])]
        z = random.standard_normal((count, len(self.modes), *sizes))
        return np.asarray(sum(z[:, k] * mode for k, mode in enumerate(self.modes)))

    def directions(self, inverse_stds: Values) -> tuple[Values, Values]:
        """The modes of data / std made orthonormal, and the variance that each adds."""
        scaled = self.modes * inverse_stds
        if len(scaled) > 1:
            _, sizes, rows = np.linalg.svd(scaled.reshape(len(scaled), -1), full_matrices=False)
            scaled = (sizes[:, None] * rows).reshape(-1, *inverse_stds.shape)
        variances = self._summed(scaled**2)
        return scaled / np.sqrt(np.where(variances > 0, variances, 1)), variances

    def share_of(self, residual: Values, inverse_stds: Values) -> Values:
        """The posterior mean of the departure, given g − H f. It covers the gaps too."""
        scaled = self.modes * inverse_stds
        projections = self._summed(scaled * (residual * inverse_stds))
        if len(scaled) == 1:
            return np.asarray(self.modes[0] * (projections / (1 + self._summed(scaled**2)))[0])
        rows = scaled.reshape(len(scaled), -1)
        z = np.linalg.solve(np.eye(len(rows)) + rows @ rows.T, projections.ravel())
        return np.tensordot(z, self.modes, 1)

    def _summed(self, values: Values) -> Values:
        return np.asarray(values.sum(tuple(a + 1 for a in self.shared_axes), keepdims=True))
