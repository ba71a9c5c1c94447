"""How far a fit may overrule the noise level that was read from the measurement alone."""

import torch

from models.operators.base import Operator
from models.operators.convolution import Convolution
from models.operators.fourier import Fourier
from models.operators.matrix import Matrix

_WEAK = 0.05


def noise_range(operator: Operator) -> tuple[float, float]:
    """Factors on the std. A fit can tell noise from detail only if the data are redundant."""
    if operator.is_pointwise or (isinstance(operator, Fourier) and operator.coils is None):
        return 1.0, 1.0
    if isinstance(operator, Matrix):
        return 1e-4, 3.0
    if isinstance(operator, Convolution):
        spectrum = operator.data_gram.spectrum
        if torch.median(spectrum) > _WEAK * spectrum.max():
            return 1.0, 1.0
    return 0.3, 5.0
