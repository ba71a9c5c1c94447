"""Signs of a wrong operator that a small residual can hide."""

import math

from torch import Tensor

from models.estimators.posterior import Posterior
from models.operators.convolution import ConvolutionOperator
from models.specs.base import Notice

_NOISE_FACTOR = 5
_AMPLIFICATION = 4


def hidden_misfit(posterior: Posterior) -> list[Notice]:
    problem = posterior.problem
    if problem.noise_factor > _NOISE_FACTOR:
        message = (
            f"The operator leaves errors {problem.noise_factor:.0f} times the measurement's own "
            "noise unexplained. They were counted as noise. Check the operator."
        )
    elif (amplification := _amplification(posterior)) > _AMPLIFICATION:
        message = (
            f"The measurement is only explained by a scene with {amplification:.0f} times its "
            "contrast. Check that the PSF is not too wide, nor the noise level too low."
        )
    else:
        return []
    return [Notice("poor_fit", message)]


def _amplification(posterior: Posterior) -> float:
    """By mean absolute deviation, which undoing a blur barely changes, even for point sources."""
    operator, fit = posterior.problem.operator, posterior.problem.fit
    if not isinstance(operator, ConvolutionOperator) or operator.blur.psf.sum() < 0.5:
        return 1.0
    assert isinstance(fit.target, Tensor)
    data, scene = (
        fit.target[(fit.weights > 0).expand_as(fit.target)],
        operator.frame(posterior.mean),
    )
    contrast = float((data - data.median()).abs().mean()) + 1 / math.sqrt(fit.stiffness())
    return float((scene - scene.median()).abs().mean()) / contrast
