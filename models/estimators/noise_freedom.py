"""How far a fit may overrule the noise level that was read from the measurement alone."""

import torch

from models.estimators.noise_model import NoiseModel
from models.operators.base import Operator
from models.operators.convolution import Convolution
from models.operators.fourier import Fourier
from models.operators.matrix import Matrix

_WEAK = 0.05
_UNBOUNDED = 1e4


def noise_range(operator: Operator, noise: NoiseModel) -> tuple[float, float]:
    """Factors on the std. A fit can tell noise from detail only if the data are redundant."""
    low, high = _by_operator(operator) if noise.is_guess else (1.0, 1.0)
    # Dark regions leave no residual at any gain, so they would pull a detector's down.
    return 1.0 if noise.detector else low, high


def _by_operator(operator: Operator) -> tuple[float, float]:
    if operator.is_pointwise or (isinstance(operator, Fourier) and operator.coils is None):
        return 1.0, 1.0
    if isinstance(operator, Matrix):
        return 1 / _UNBOUNDED, _UNBOUNDED
    if isinstance(operator, Convolution):
        spectrum = operator.data_gram.spectrum
        if torch.median(spectrum) > _WEAK * spectrum.max():
            return 1.0, 1.0
    return 0.3, _UNBOUNDED
