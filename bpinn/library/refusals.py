"""The service's refusals as the library's."""

from collections.abc import Iterator
from contextlib import contextmanager

from bpinn.errors import InputError
from models.common.errors import DivergedError
from models.common.errors import InputError as RefusedRequest
from store.errors import StoreError


@contextmanager
def refusals() -> Iterator[None]:
    """Raises every refusal as the public `InputError`."""
    try:
        yield
    except (RefusedRequest, StoreError) as error:
        raise InputError(error.code, str(error)) from error.__cause__
    except DivergedError as error:
        raise InputError("diverged", str(error)) from None
