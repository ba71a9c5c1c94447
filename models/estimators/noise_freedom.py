"""How far a fit may overrule the noise level that was read from the measurement alone."""

import torch

from models.noise.model import NoiseModel
from models.operators.base import LinearOperator
from models.operators.convolution import ConvolutionOperator
from models.operators.fourier import FourierOperator
from models.operators.matrix import MatrixOperator

_WEAK = 0.05
_UNBOUNDED = 1e4


def noise_range(operator: LinearOperator, noise: NoiseModel) -> tuple[float, float]:
    """Factors on the std. A fit can tell noise from detail only if the data are redundant."""
    low, high = _by_operator(operator) if noise.is_guess else (1.0, 1.0)
    # Dark regions leave no residual at any gain, so they would pull a detector's down.
    return 1.0 if noise.detector else low, high


def _by_operator(operator: LinearOperator) -> tuple[float, float]:
    if operator.is_pointwise or (isinstance(operator, FourierOperator) and operator.coils is None):
        return 1.0, 1.0
    if isinstance(operator, MatrixOperator):
        return 1 / _UNBOUNDED, _UNBOUNDED
    if isinstance(operator, ConvolutionOperator):
        spectrum = operator.data_gram.spectrum
        if torch.median(spectrum) > _WEAK * spectrum.max():
            return 1.0, 1.0
    return 0.3, _UNBOUNDED
