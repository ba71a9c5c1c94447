"""The Python client of a bpinn service. Only `Client`, `Job` and `ServiceError` are public."""

from importlib import import_module
from typing import TYPE_CHECKING

from bpinn.errors import ServiceError

__all__ = ["Client", "Job", "ServiceError"]

if TYPE_CHECKING:
    from bpinn.client import Client, Job
else:
    # The command line lives in this package, and its --help should not wait for NumPy.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("bpinn.client"), name)

    def __dir__() -> list[str]:
        return __all__
