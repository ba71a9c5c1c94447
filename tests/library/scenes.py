import numpy as np
import pytest
from scipy import ndimage

import bpinn

PSF = np.array([[0.0, 2, 1], [1, 6, 3], [1, 2, 0]]) / 16
GAUSSIAN = {"kind": "gaussian", "mean": 0.5, "std": 0.3}


def scene(*shape, seed=0):
    """Smooth shading with sharp edges, from about 0 to 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 2.5)
    field /= field.std()
    return 0.3 + 0.08 * field + 0.4 * (field > 0.3)


def noisy(values, std=0.02):
    real, imaginary = std * np.random.default_rng(1).standard_normal((2, *values.shape))
    return values + real + (1j * imaginary if np.iscomplexobj(values) else 0)


def psnr(estimate, truth):
    return -10 * np.log10(np.mean(np.abs(estimate - truth) ** 2))


def refusal(code, call, *arguments, **keywords):
    """Its message."""
    with pytest.raises(bpinn.InputError) as caught:
        call(*arguments, **keywords)
    assert isinstance(caught.value, ValueError)
    assert caught.value.code == code, caught.value
    return str(caught.value)
