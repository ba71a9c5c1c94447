"""The instruments that have no dense case, with every estimator and in training."""

import numpy as np
import pytest
from scipy import ndimage

from tests.direct import gaussian, invert, simulate, train

_RANDOM = np.random.default_rng(0)
_CONE = {"beam": "cone", "source_to_axis": 30, "source_to_detector": 36, "detector_spacing": 1.2}
_OPTICS = {"microscope": "widefield", "na": 0.5, "immersion_index": 1, "emission_nm": 500}
INSTRUMENTS = {
    "cone": ({"kind": "tomography", "angles_deg": np.arange(0, 360, 24.0), **_CONE}, (6, 10, 10)),
    "non_cartesian": (
        {"kind": "fourier", "trajectory": _RANDOM.normal(0, 0.15, (200, 2)).clip(-0.5, 0.5)}
        | {"size": 12},
        (12, 12),
    ),
    "abel": ({"kind": "abel"}, (10, 21)),
    "decay": (
        {"kind": "decay", "times": np.geomspace(0.01, 300, 60)}
        | {"lifetimes": np.geomspace(0.1, 100, 16)},
        (16,),
    ),
    "optics": (
        {"kind": "convolution", "boundary": "zero", "optics": _OPTICS | {"voxel_um": [0.4, 0.4]}},
        (16, 16),
    ),
}
REQUESTS = {
    "default": {},
    "tikhonov": {"prior": {"kind": "tikhonov"}, "samples": 2},
    "map": {"prior": {"kind": "tv"}},
    "posterior": {"prior": {"kind": "tv"}, "estimator": "posterior", "samples": 2},
}
# The sampler takes half a minute on the others.
PAIRS = [(k, r) for k in INSTRUMENTS for r in REQUESTS if r != "posterior" or k in ("abel", "cone")]
NOISE = gaussian(0.01)


def lump(shape, width=4):
    point = np.zeros(shape)
    point[tuple(slice((n - 1) // 2, n // 2 + 1) for n in shape)] = 1
    smooth = ndimage.gaussian_filter(point, np.array(shape) / (2 * width))
    return smooth / smooth.max()


def require_the_scene(result, scene, tolerance):
    assert result["mean"].shape == result["std"].shape == scene.shape
    assert np.linalg.norm(result["mean"] - scene) < tolerance * np.linalg.norm(scene)
    assert result["std"].mean() > 0


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "request_"), PAIRS)
def test_every_estimator_recovers_the_scene(kind, request_):
    operator, shape = INSTRUMENTS[kind]
    data = simulate(lump(shape), operator, noise=NOISE)["measurement"]
    result = invert(data, operator, noise=NOISE, **REQUESTS[request_])
    require_the_scene(result, lump(shape), 0.25)
    if "samples" in REQUESTS[request_]:
        assert result["samples"].shape == (2, *shape)


@pytest.mark.slow
@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("kind", INSTRUMENTS)
def test_a_model_is_trained_and_brings_its_operator(kind, labelled, tmp_path):
    operator, shape = INSTRUMENTS[kind]
    truths = [lump(shape, width) for width in (3, 3.5, 4, 4.5)]
    data = [simulate(t, operator, noise=NOISE, seed=n)["measurement"] for n, t in enumerate(truths)]
    dataset = {"truths": truths} if labelled else {"measurements": data}
    model, *_ = train(tmp_path, operator=operator, noise=NOISE, dataset=dataset, steps=2)
    own, given = invert(data[0], model=model), invert(data[0], operator, model=model)
    np.testing.assert_array_equal(own["mean"], given["mean"])
    assert "operator_mismatch" not in given.warnings
    require_the_scene(own, truths[0], 0.7)
