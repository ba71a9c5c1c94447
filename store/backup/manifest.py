"""A backup's folder. `backup.json` is written last, and says what else belongs to it."""

import json
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, Field

from store.blobs import flush
from store.catalog import KEY
from store.checksums import Checksum, Checksums, fault_of
from store.errors import ConflictError, FormatError, NotFoundError

FORMAT_VERSION = 1
NAME, BLOBS, API_KEY = "backup.json", "blobs", "api_key"


class Manifest(BaseModel):
    format_version: Literal[1] = 1
    release: str
    created_at: str
    records: str = Field(pattern=r"^records-\w+\.sqlite$")
    """An SQLite file, whichever database it came from."""
    files: dict[str, Checksum]
    """The records, and the main key if the data folder had one."""
    blobs: dict[str, Checksums]
    faults: list[str]
    """What was damaged in the service already."""

    @classmethod
    def read(cls, folder: Path) -> Self:
        try:
            document = json.loads((folder / NAME).read_bytes())
            if document["format_version"] > FORMAT_VERSION:
                raise ConflictError(
                    "newer_backup",
                    f"{folder} was written by a later release of bpinn. Upgrade bpinn to use it.",
                )
            manifest = cls.model_validate(document)
            if odd := [key for key in manifest.blobs if not KEY.fullmatch(key)]:
                raise ValueError(f"{odd[0]!r} is not a blob's key")
            if manifest.files.keys() - {API_KEY} != {manifest.records}:
                raise ValueError("it lists the wrong files")
        except (FileNotFoundError, NotADirectoryError):
            raise NotFoundError(
                "no_backup", f"{folder} has no {NAME}, so it is not a backup, or an unfinished one."
            ) from None
        except (ValueError, LookupError, TypeError) as error:
            cause = str(error).splitlines()[0]
            raise FormatError("damaged_backup", f"{folder / NAME} is damaged: {cause}.") from error
        return manifest

    def write(self, folder: Path) -> None:
        (partial := folder / f".{NAME}").write_text(self.model_dump_json(), encoding="utf-8")
        flush(partial)
        partial.replace(folder / NAME)
        flush(folder)

    def damaged_files(self, folder: Path) -> list[str]:
        return _damaged({folder / name: checksum for name, checksum in self.files.items()})

    def damaged_blobs(self, folder: Path) -> list[str]:
        return _damaged(
            {
                folder / BLOBS / key / name: checksum
                for key, checksums in self.blobs.items()
                for name, checksum in checksums.items()
            }
        )


def _damaged(expected: dict[Path, Checksum]) -> list[str]:
    found = ((path, fault_of(path, checksum)) for path, checksum in expected.items())
    return [f"{path} {fault}" for path, fault in found if fault]
