"""The Python client of a bpinn service. `Client` and `ServiceError` are the public surface."""

from bpinn.client import Client, ServiceError

__all__ = ["Client", "ServiceError"]
