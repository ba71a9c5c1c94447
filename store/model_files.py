"""A model version as one file: a zip of its folder, with a note that says what it is."""

import json
import re
import shutil
import zipfile
import zlib
from pathlib import Path

from store.errors import FormatError, TooLargeError
from store.tables import Json, ModelVersion

EXPORT_VERSION = 1
_NOTE = "export.json"
_MEMBER = re.compile(r"\w[\w-]{0,63}\.(json|safetensors)", re.ASCII)
_MAX_MEMBERS = 64
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, KeyError)


def write_export(path: Path, version: ModelVersion, folder: Path) -> None:
    note = {"format_version": EXPORT_VERSION, "model": version.label, "report": version.report}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_NOTE, json.dumps(note))
        for member in sorted(folder.iterdir()):
            archive.write(member, member.name)


def read_export(path: Path, folder: Path, max_bytes: int) -> Json:
    """Unpack the model into `folder`, and return its report."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > max_bytes:
                raise TooLargeError(
                    "too_large", f"The model is over {max_bytes:,} bytes (BPINN_MAX_DECODED_BYTES)."
                )
            report = _report(json.loads(archive.read(_NOTE), parse_constant=lambda _: None))
            if len(members) > _MAX_MEMBERS or not all(map(_is_expected, members)):
                raise ValueError("it holds files that no model has")
            for member in members:
                if member.filename != _NOTE:
                    with (
                        archive.open(member) as source,
                        (folder / member.filename).open("wb") as copy,
                    ):
                        shutil.copyfileobj(source, copy)
    except _DAMAGE as error:
        raise not_a_model(error) from error
    return report


def not_a_model(cause: Exception) -> FormatError:
    return FormatError(
        "invalid_model",
        f"The file is not an exported model, or is damaged: {str(cause)[:300]}. "
        "Send what GET /v1/models/NAME/export gave.",
    )


def _is_expected(member: zipfile.ZipInfo) -> bool:
    packing = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    return packing and bool(_MEMBER.fullmatch(member.filename))


def _report(note: object) -> Json:
    json.dumps(note, ensure_ascii=False).encode()  # A lone surrogate could never be sent back.
    match note:
        case {"format_version": int(version)} if version > EXPORT_VERSION:
            raise FormatError(
                "newer_model", "The model was exported by a later release. Upgrade bpinn to use it."
            )
        case {"format_version": 1, "model": str(label), "report": dict(report)}:
            return report | {"imported_from": label}
    raise ValueError(f"its {_NOTE} lacks a field")
