"""The compiled convolution, against torch's in double precision."""

import pytest
import torch

from models.kernels import winograd
from models.networks.layers import convolution

pytestmark = pytest.mark.skipif(not winograd.library(), reason="needs GCC")


@pytest.fixture(params=[1, 3])
def threads(request):
    torch.set_num_threads(request.param)
    yield
    torch.set_num_threads(1)


def with_gradients(convolve, x, weight, slope):
    x, weight = (one.detach().requires_grad_() for one in (x, weight))
    y = convolve(x, weight)
    return y.detach(), *torch.autograd.grad(y, (x, weight), slope)


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize("layout", [torch.contiguous_format, torch.channels_last])
@pytest.mark.parametrize(
    ("items", "inputs", "outputs", "rows", "columns"),
    [(1, 16, 16, 1, 1), (2, 16, 32, 3, 9), (3, 32, 16, 22, 31), (1, 64, 48, 40, 24)],
)
def test_the_result_and_both_gradients(layout, items, inputs, outputs, rows, columns):
    torch.manual_seed(0)
    shapes = (
        (items, inputs, rows, columns),
        (outputs, inputs, 3, 3),
        (items, outputs, rows, columns),
    )
    arrays = [torch.randn(shape).contiguous(memory_format=layout) for shape in shapes]
    found = with_gradients(winograd.Winograd.apply, *arrays)
    exact = with_gradients(
        lambda x, w: torch.conv2d(x, w, padding=1), *(one.double() for one in arrays)
    )
    for ours, theirs in zip(found, exact, strict=True):
        assert (ours - theirs).abs().max() < 2e-5 * theirs.abs().max()


@pytest.mark.parametrize(("inputs", "size"), [(32, 3), (24, 3), (32, 1), (32, 2)])
def test_a_layer_is_the_same_without_a_compiler(inputs, size, monkeypatch):
    torch.manual_seed(0)
    layer, x = convolution(2, inputs, 32, size, bias=True), torch.randn(2, inputs, 10, 14)
    compiled = layer(x)
    monkeypatch.setattr(winograd, "library", lambda: None)
    torch.testing.assert_close(compiled, layer(x), atol=1e-4, rtol=0)
