"""Call a user's torch function on NumPy arrays, and find its adjoint by autograd."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from models.common.shapes import Shape, Values
from models.physics.outside.functions import Function, Map, as_double


@dataclass(frozen=True)
class _Call:
    function: Function
    dtype: torch.dtype
    device: str
    default_dtype: torch.dtype = field(default_factory=torch.get_default_dtype)
    """The user's. Tensors that the function makes must suit those that it closes over."""

    def __call__(self, values: Values) -> Values:
        with torch.no_grad(), self._users_default():
            return as_double(self.function(self._tensor(values)))

    def traced(self, values: Values) -> tuple[Tensor, Tensor]:
        with torch.inference_mode(False), torch.enable_grad(), self._users_default():
            scene = self._tensor(values).requires_grad_()
            with _OrdinaryTensors():
                data = self.function(scene.clone())
        if not (isinstance(data, Tensor) and data.requires_grad):
            raise TypeError("it returns no tensor that torch can differentiate")
        return scene, data

    def _tensor(self, values: Values) -> Tensor:
        return torch.from_numpy(values.copy()).to(self.device, self.dtype)

    @contextmanager
    def _users_default(self) -> Iterator[None]:
        before = torch.get_default_dtype()
        torch.set_default_dtype(self.default_dtype)
        try:
            yield
        finally:
            torch.set_default_dtype(before)


class _TracedCall(_Call):
    """Its first call fails if autograd cannot follow the function."""

    def __call__(self, values: Values) -> Values:
        if "is_checked" not in vars(self):
            self.traced(values)
            vars(self)["is_checked"] = True
        return super().__call__(values)


class _OrdinaryTensors(TorchFunctionMode):
    """Autograd refuses a tensor that was made under `inference_mode`, and takes a copy of it."""

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        def ordinary(x: Any) -> Any:
            return x.clone() if isinstance(x, Tensor) and x.is_inference() else x

        return function(*map(ordinary, args), **{k: ordinary(v) for k, v in (kwargs or {}).items()})


def calls(function: Function, *, is_complex: bool, traced: bool) -> Iterator[Map]:
    """The ways to try. A real scene may have to come as a complex tensor, to meet a matrix."""
    dtypes = [torch.float64, torch.float32] * (not is_complex) + [torch.complex128, torch.complex64]
    for device in ["cpu", *["cuda"] * torch.cuda.is_initialized()]:
        yield from ((_TracedCall if traced else _Call)(function, t, device) for t in dtypes)


def adjoint_of(call: _Call, scene_shape: Shape) -> Map:
    """A linear function has the same derivative everywhere, so one trace serves all data."""
    scene, data = call.traced(torch.ones(scene_shape, device="cpu").numpy())

    def adjoint(values: Values) -> Values:
        with torch.inference_mode(False):
            weights = torch.from_numpy(values.copy()).to(data.device, data.dtype)
            return as_double(
                torch.autograd.grad(data, scene, weights, True, materialize_grads=True)[0]
            )

    return adjoint
