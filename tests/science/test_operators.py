import numpy as np
import pytest
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from models.operators.domain import Domain, Placement
from models.operators.transforms import TRANSFORMS
from models.physics.abel.instrument import AbelInstrument
from models.physics.cone_beam.instrument import ConeBeamInstrument
from models.physics.convolution.instrument import ConvolutionInstrument
from models.physics.decay.instrument import DecayInstrument
from models.physics.fourier.instrument import FourierInstrument
from models.physics.identity.instrument import IdentityInstrument
from models.physics.mask.instrument import MaskInstrument
from models.physics.matrix.instrument import MatrixInstrument
from models.physics.non_cartesian.instrument import NonCartesianInstrument
from models.physics.operator import build_operator
from models.physics.tomography.instrument import TomographyInstrument
from tests.direct import blur, simulate
from tests.science.dense import assert_close, centred_fft, convolve

KINDS = ["identity", "convolution", "mask", "tomography", "fourier", "matrix"]
KINDS += ["cone_beam", "non_cartesian", "abel", "decay"]
seeds = st.integers(0, 2**32 - 1)
shapes = st.lists(st.integers(1, 9), min_size=1, max_size=3).map(tuple)
boundaries = st.sampled_from(["open", "periodic", "zero"])


def any_operator(kind, shape, random, dtype):
    def coin():
        return random.random() < 0.5

    if kind == "identity":
        instrument = IdentityInstrument(len(shape))
    elif kind == "convolution":
        psf = random.standard_normal(random.integers(1, 8, len(shape)))
        center = tuple(int(random.integers(k)) for k in psf.shape)
        boundary = random.choice(["open", "periodic", "zero"])
        instrument = ConvolutionInstrument(psf, center, boundary, int(random.integers(1, 4)))
    elif kind == "mask":
        instrument = MaskInstrument(random.random(shape) < 0.7)
    elif kind == "tomography":
        shape = (shape[0], shape[-1] + 3)
        size, spacing = int(random.integers(2, 14)), random.uniform(0.3, 3)
        fan = (20.0, 35.0) if coin() else None
        instrument = TomographyInstrument(
            random.uniform(-7, 7, shape[0]), size, 1.0, spacing, 1.7, fan
        )
    elif kind == "fourier":
        coils = random.random((3, *shape)) + 1j * random.random((3, *shape)) if coin() else None
        instrument = FourierInstrument(random.random(shape) < 0.7, len(shape), coils=coils)
        shape = shape if coils is None else coils.shape
    elif kind == "cone_beam":
        shape = (min(shape[0], 3), len(shape) + 2, shape[-1] + 2)
        instrument = ConeBeamInstrument(
            random.uniform(-7, 7, shape[0]),
            int(random.integers(2, 9)),
            detector_spacing=random.uniform(0.5, 3),
            fan=(20.0, 35.0),
            horizontal=coin(),
            row_spacing=random.uniform(0.5, 3),
            center_row=random.uniform(-1, 4),
            tilt_deg=random.uniform(-5, 5) * coin(),
            beyond=tuple(map(int, random.integers(0, 2, 3))),
        )
    elif kind == "non_cartesian":
        size = (*shape, 4)[:3]
        coils = random.random((2, *size)) + 1j * random.random((2, *size)) if coin() else None
        trajectory = random.uniform(-0.5, 0.5, (3, 5, len(size)))
        instrument = NonCartesianInstrument(trajectory, size, coils=coils)
        shape = (3, 5) if coils is None else (2, 3, 5)
    elif kind == "abel":
        shape = shape[-2:]
        instrument = AbelInstrument(random.uniform(0, shape[-1] - 1), shape[-1], len(shape))
    elif kind == "decay":
        shape = (shape[0] + 2,)
        response = random.random(shape) if coin() else None
        instrument = DecayInstrument(response=response).at(random.random(shape), "times")
    else:
        matrix = random.standard_normal((int(random.integers(1, 30)), np.prod(shape)))
        matrix = matrix * np.exp(1j * matrix) if coin() else matrix
        instrument = MatrixInstrument(scipy.sparse.csr_array(matrix) if coin() else matrix, shape)
        shape = matrix.shape[:1]
    return build_operator(instrument, shape, Placement(dtype))


def noise(operator, shape, seed):
    return torch.randn(
        shape, dtype=operator.domain.dtype, generator=torch.Generator().manual_seed(seed)
    )


@pytest.mark.parametrize("kind", KINDS)
@given(shapes, seeds)
def test_adjoint_passes_the_dot_test_in_single_precision(kind, shape, seed):
    operator = any_operator(kind, shape, np.random.default_rng(seed), torch.float32)
    f = noise(operator, (2, *operator.domain.shape), seed)
    g = noise(operator, (2, *operator.data_shape), seed + 1)
    forward, back = operator.forward(f), operator.adjoint(g)
    assert (forward.shape, back.shape) == (g.shape, f.shape)
    gap = torch.vdot(g.flatten(), forward.flatten()) - torch.vdot(back.flatten(), f.flatten())
    assert gap.abs() <= 1e-5 * forward.norm() * g.norm()
    torch.testing.assert_close(operator.forward(f[1]), forward[1], atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@given(shapes, seeds)
def test_gradient_is_the_adjoint(kind, shape, seed):
    operator = any_operator(kind, shape, np.random.default_rng(seed), torch.float64)
    f = noise(operator, (2, *operator.domain.shape), seed).requires_grad_()
    g = noise(operator, (2, *operator.data_shape), seed + 1)
    torch.testing.assert_close(
        torch.autograd.grad(operator.forward(f), f, g)[0], operator.adjoint(g)
    )


@given(shapes, boundaries, st.integers(1, 3), seeds)
def test_convolution_equals_scipy(shape, boundary, downsample, seed):
    random = np.random.default_rng(seed)
    psf = random.standard_normal(random.integers(1, 12, len(shape)))
    instrument = ConvolutionInstrument(psf, tuple(k // 2 for k in psf.shape), boundary, downsample)
    operator = build_operator(instrument, shape, Placement(torch.float64))
    scene = random.random(operator.domain.shape)
    expected = convolve(scene, psf, boundary, downsample)
    np.testing.assert_allclose(operator.forward(torch.tensor(scene)), expected, atol=1e-10)


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("zero", "constant")])
def test_default_centre_is_that_of_ndimage(boundary, mode, random):
    scene, psf = random.random((9, 10)), random.random((4, 5))
    measured = simulate(scene, blur(psf, boundary, normalize=False))["measurement"]
    assert_close(measured, ndimage.convolve(scene, psf, mode=mode), 1e-6)


@pytest.mark.parametrize("shape", [(6, 8), (7, 9), (6, 9)])
def test_fourier_is_centred_and_orthonormal(shape, random):
    scene = random.random(shape) + 1j * random.random(shape)
    assert_close(simulate(scene, {"kind": "fourier"})["measurement"], centred_fft(scene), 1e-6)


@pytest.mark.parametrize("name", TRANSFORMS)
@given(st.lists(st.integers(1, 19), min_size=1, max_size=3).map(tuple), st.booleans())
def test_transforms_pass_the_dot_test(name, shape, periodic):
    domain = Domain(shape, Placement(torch.float64), ((0, 0),) * len(shape), periodic=periodic)
    operator = transform = TRANSFORMS[name](domain)
    x = noise(operator, (2, *shape), 0)
    image = transform.forward(x)
    y = noise(operator, image.shape, 1)
    assert float((image * y).sum()) == pytest.approx(float((x * transform.adjoint(y)).sum()))
    if name == "wavelet":
        torch.testing.assert_close(transform.adjoint(image), x)


def test_wavelet_detail_vanishes_on_a_ramp():
    wavelet = TRANSFORMS["wavelet"](Domain((32,), Placement(torch.float64), ((0, 0),)))
    finest = wavelet.forward(torch.arange(32.0).double()[None])[0, 16:]
    assert finest[:-1].abs().max() < 1e-12 < finest[-1].abs()


def test_simulation_names_its_crop_and_draws_the_stated_noise(random):
    scene = random.random((70, 80))
    impulse = np.pad([[1.0]], [(2, 1), (2, 2)])
    clean = simulate(scene, blur(impulse))
    assert clean.summary["crop"] == "1:68,2:78"
    assert_close(clean["measurement"], scene[1:68, 2:78], 1e-6)
    counting = {"kind": "poisson", "gain": 2.0, "offset": 100.0, "read_std": 3.0}
    counted = simulate(np.full((200, 200), 40.0), {"kind": "identity"}, noise=counting)
    assert counted["measurement"].mean() == pytest.approx(140, abs=0.2)
    assert counted["measurement"].var() == pytest.approx(2 * 40 + 9, rel=0.03)
