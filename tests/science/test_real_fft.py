"""The compiled FFT against NumPy's."""

import shutil

import numpy as np
import pytest
import torch

from models.kernels import real_fft
from models.kernels.real_fft import RealFft
from models.operators.circulant import Circulant

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs GCC")
GRIDS = [
    (64, 64),
    (45, 75),
    (18, 600),
    (1080, 16),
    (4, 27, 20),
    (1, 50, 48),
    (90, 1, 30),
    (9, 64, 32),
]
DTYPES = {torch.float32: 2e-6, torch.float64: 1e-14}


@pytest.fixture(autouse=True)
def _poisoned_memory(monkeypatch):
    """Whatever is read before it is written shows up."""

    def new_empty(like, *shape, dtype=None):
        return like.new_zeros(*shape, dtype=dtype).fill_(torch.nan)

    monkeypatch.setattr(torch.Tensor, "new_empty", new_empty)
    torch.manual_seed(0)
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(threads)


def _assert_close(found, wanted, dtype):
    assert found.shape == wanted.shape
    assert found.dtype.to_real() == dtype
    assert np.abs(found.numpy() - wanted).max() <= DTYPES[dtype] * np.abs(wanted).max()


def _corners(grid):
    random = np.random.default_rng(0)
    smaller = [tuple(int(random.integers(n)) + 1 for n in grid) for _ in range(4)]
    return [grid, (1,) * len(grid), *smaller]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("grid", GRIDS)
def test_transforms_match(grid, dtype):
    axes = range(-len(grid), 0)
    for shape in _corners(grid):
        x = torch.randn(2, 3, *shape, dtype=dtype)
        coefficients = RealFft.of(grid, x).transform(x)
        _assert_close(coefficients, np.fft.rfftn(x.double(), grid, axes), dtype)
    # No real array has these. What breaks the symmetry is ignored.
    coefficients = torch.randn_like(coefficients)
    wanted = np.fft.irfftn(coefficients.cdouble(), grid, axes)
    _assert_close(RealFft.of(grid, x).synthesize(coefficients), wanted, dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("grid", GRIDS)
def test_filters_match(grid, dtype):
    axes, half = range(-len(grid), 0), (*grid[:-1], grid[-1] // 2 + 1)
    waves = torch.randn(3, *half, dtype=dtype.to_complex())
    spectra = [waves[0], waves.conj(), waves[1].imag, waves[0, :1].abs(), waves[0, ..., :1]]
    corners = _corners(grid)
    for n, spectrum in enumerate(spectra):
        for before, after in zip(corners, corners[n:] + corners[:n], strict=True):
            x = torch.randn(*before, 2, 1, dtype=dtype).movedim((-2, -1), (0, 1))
            product = np.fft.rfftn(x.double(), grid, axes) * spectrum.resolve_conj().numpy()
            whole = np.fft.irfftn(product, grid, axes)
            found = RealFft.of(grid, x, spectrum).filtered(x, spectrum, after).numpy()
            wanted = whole[(..., *map(slice, after))]
            assert found.shape == wanted.shape
            assert np.abs(found - wanted).max() <= DTYPES[dtype] * np.abs(whole).max()


def test_an_array_that_overflows_the_grid_is_refused():
    x = torch.zeros(64, 65)
    with pytest.raises(ValueError, match="does not fit"):
        RealFft.of((64, 64), x).transform(x)
    with pytest.raises(ValueError, match="does not fit"):
        RealFft.of((64, 64), x).synthesize(x + 0j)


def test_torch_does_what_the_kernel_cannot():
    x = torch.randn(64, 64)
    assert not RealFft.of((64, 77), x)
    assert not RealFft.of((64, 64), x.int())
    assert not RealFft.of((64, 64), x.to("meta"))
    assert not RealFft.of((64, 64), x, x.double())
    doubled = Circulant((64, 64), torch.tensor(2.0))(x.requires_grad_())
    doubled.sum().backward()
    torch.testing.assert_close(x.grad, torch.full_like(x, 2))


def test_a_compiler_changes_nothing_but_speed(monkeypatch):
    x, blur = torch.randn(2, 50, 61), Circulant((60, 72), torch.rand(60, 37))
    fast = blur(x)
    monkeypatch.setattr(real_fft, "_planned", lambda *_: None)
    torch.testing.assert_close(fast, blur(x))
