"""An exported model, unpacked and checked."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError
from safetensors import SafetensorError

from models.specs.faults import describe_faults
from models.specs.model_validation import validate_model
from models.specs.saved_model import SavedModel
from store.model_files import not_a_model, read_export

_MALFORMED = (
    *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError),
    SafetensorError,
)


def unpack_model(path: Path, name: str, folder: Path, max_bytes: int) -> dict[str, Any]:
    """Into `folder`. Returns its report."""
    report = read_export(path, folder, max_bytes)
    try:
        validate_model(SavedModel.read(name, folder))
    except FileNotFoundError as error:
        raise not_a_model(ValueError("one of its files is missing")) from error
    except ValidationError as error:
        faults = describe_faults(error.errors()).removesuffix(".")
        raise not_a_model(ValueError(f"in model.json, {faults}")) from error
    except _MALFORMED as error:
        raise not_a_model(error) from error
    return report
