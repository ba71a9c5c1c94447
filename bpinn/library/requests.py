"""A call's arguments, checked as the HTTP request that they stand for."""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from app.input_files import with_usable_files
from bpinn.encoding import RequestEncoder
from bpinn.errors import InputError
from bpinn.library.files import LocalFiles
from bpinn.library.linear_operator import LinearOperator
from models.physics.outside.source import is_matrix_like
from models.specs.faults import describe_faults
from models.specs.operators.outside import OutsideSpec

Fields = Mapping[str, Any]
_Request = TypeVar("_Request", bound=BaseModel)


class LocalEncoder(RequestEncoder):
    def __init__(self, files: LocalFiles) -> None:
        self._files = files

    def file_id(self, data: object, name: str) -> str:
        if isinstance(data, str | os.PathLike):
            return self._files.add_path(Path(data).expanduser().absolute(), name)
        return self._files.add_array(data, name)

    def encoded(self, field: str, value: Any) -> Any:
        if field in ("noise", "prior") and isinstance(value, str):
            return {"kind": value}
        if field == "noise" and isinstance(value, Real):
            return self.request({"kind": "gaussian", "std": value})
        if field in ("operator", "operators") and not isinstance(value, Mapping | list | tuple):
            return self._operator(value)
        return super().encoded(field, value)

    def _operator(self, value: Any) -> Any:
        if isinstance(value, OutsideSpec):
            return value
        if isinstance(value, LinearOperator):
            return OutsideSpec(probed=value.probed())
        if is_matrix_like(value):
            return self._operator(LinearOperator.from_scipy(value))
        if len(getattr(value, "shape", ())) == 2:
            return self.request({"kind": "matrix", "matrix": value})
        if callable(value):
            raise InputError(
                "invalid_operator",
                "operator: a function does not tell the size of its scene. Give "
                "bpinn.LinearOperator.from_functions(forward, scene_shape=...).",
            )
        if isinstance(value, str | os.PathLike):
            raise InputError(
                "unknown_operator",
                f"operator: {str(value)!r} would be the name of an operator that is saved in a "
                "service. Describe the instrument, as in bpinn.Convolution(psf).",
            )
        raise InputError(
            "invalid_request",
            "operator: give an instrument such as bpinn.Convolution(psf), a dictionary with its "
            '"kind", a linear operator or a matrix.',
        )


def read_request(kind: type[_Request], fields: Fields, files: LocalFiles) -> _Request:
    """Its arrays and files go into `files`."""
    return checked_request(kind, LocalEncoder(files).request(fields), files)


def checked_request(kind: type[_Request], document: Fields, files: LocalFiles) -> _Request:
    try:
        request = kind.model_validate(document)
    except ValidationError as error:
        faults = describe_faults(error.errors()).replace(" against /docs", "")
        raise InputError("invalid_request", faults.replace("JSON object", "dictionary")) from None
    usable: _Request = with_usable_files(files, request)
    return usable
