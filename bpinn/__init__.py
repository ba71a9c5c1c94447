"""Turn an indirect measurement into the thing measured, with its uncertainty.

    result = bpinn.invert("blurred.tif", bpinn.Convolution("psf.tif"))
    result.mean, result.std, result.plot()

`invert`, `train` and `simulate` run in this process, and `Client` sends the same jobs to a
service. Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bpinn.errors import InputError, ResultWarning, ServiceError
from bpinn.service_path import install_finder

__all__ = [
    "Abel",
    "Chain",
    "Channels",
    "Client",
    "Convolution",
    "Decay",
    "Estimate",
    "Fourier",
    "Identity",
    "InputError",
    "Job",
    "LinearOperator",
    "Mask",
    "Matrix",
    "Model",
    "Optics",
    "Result",
    "ResultWarning",
    "ServiceError",
    "Tomography",
    "invert",
    "load_model",
    "simulate",
    "train",
]

install_finder()

if TYPE_CHECKING:
    from bpinn.client import Client, Job
    from bpinn.instruments import (
        Abel,
        Chain,
        Channels,
        Convolution,
        Decay,
        Fourier,
        Identity,
        Mask,
        Matrix,
        Optics,
        Tomography,
    )
    from bpinn.library.inverting import invert
    from bpinn.library.linear_operator import LinearOperator
    from bpinn.library.model import Model, load_model
    from bpinn.library.result import Result
    from bpinn.library.rows import Estimate
    from bpinn.library.simulating import simulate
    from bpinn.library.training import train
else:
    _MODULES = {
        "Client": "client",
        "Estimate": "library.rows",
        "Job": "client",
        "LinearOperator": "library.linear_operator",
        "Model": "library.model",
        "Result": "library.result",
        "invert": "library.inverting",
        "load_model": "library.model",
        "simulate": "library.simulating",
        "train": "library.training",
    }

    # The command line lives in this package, and its --help should not wait for NumPy or torch.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"bpinn.{_MODULES.get(name, 'instruments')}"), name)

    def __dir__() -> list[str]:
        return __all__
