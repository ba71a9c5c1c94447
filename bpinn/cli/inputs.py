"""The files that `bpinn invert` takes, now or as they arrive, and the folder that each one gets."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

from typer import BadParameter

from bpinn.cli.folders import files_in
from bpinn.cli.outcomes import TABLE_NAME
from bpinn.cli.provenance import input_name

_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")
_ZARR_FILES = (".zarray", ".zgroup", "zarr.json")
_LONGEST_PAUSE = 1.0


class Inputs:
    def __init__(
        self, paths: list[Path], output: Path, pattern: str, ignored: Iterable[Path]
    ) -> None:
        """`ignored` are files that lie among the measurements but are none, such as the PSF."""
        self.output = output
        self.folders = [path for path in paths if path.is_dir()]
        for folder in self.folders:
            if any((folder / name).is_file() for name in _ZARR_FILES):
                raise BadParameter(f"{folder} is a Zarr folder. Zip it, and give the zip.")
        self.named = list(dict.fromkeys(path for path in paths if path not in self.folders))
        self._pattern = pattern.casefold()
        self._ignored = {path.resolve() for path in (*ignored, *self.named, output / TABLE_NAME)}
        self._destinations: dict[Path, Path] = {}
        # macOS and Windows take Cell and cell for one folder.
        self._owners: dict[str, Path] = {}
        for file in self.named:
            if (other := self._owners.setdefault(_stem(file).casefold(), file)) != file:
                raise BadParameter(
                    f"{other} and {file} would both be written to {output / _stem(file)}. "
                    "Invert them with an --output each."
                )
            self._destinations[file] = output / _stem(file)

    def in_folders(self) -> list[Path]:
        found = {
            file.resolve(): file
            for folder in self.folders
            for file in files_in(folder)
            if fnmatch(file.name.casefold(), self._pattern)
            and not file.name.casefold().endswith(_UNFINISHED)
        }
        return [file for resolved, file in found.items() if resolved not in self._ignored]

    def arrivals(self, settle_seconds: float) -> Iterator[list[Path]]:
        """For ever, the files that are new or changed, and have since been left alone so long."""
        seen: dict[Path, tuple[tuple[int, int], float]] = {}
        taken: dict[Path, tuple[int, int]] = {}
        while True:
            ready = []
            for file, state in self._states():
                if file not in seen or seen[file][0] != state:
                    seen[file] = state, time.monotonic()
                elif (
                    time.monotonic() - seen[file][1] >= settle_seconds and taken.get(file) != state
                ):
                    taken[file] = state
                    ready.append(file)
            if ready:
                yield ready
            time.sleep(min(_LONGEST_PAUSE, settle_seconds / 4))

    def destination(self, file: Path) -> Path:
        """A file whose stem is taken gets a longer name, and the same one in every later run."""
        if file not in self._destinations:
            whole = f"{_stem(file)}_{file.suffix[1:]}".rstrip("_")
            names = [_stem(file), whole, f"{file.resolve().parent.name}_{whole}"]
            names += [f"{whole}_{number}" for number in range(2, len(self.folders) + 3)]
            free = {
                n: input_name(self.output / n) for n in names if n.casefold() not in self._owners
            }
            own = [name for name in free if free[name] == file.name]
            unused = [n for n in free if free[n] is None and not (self.output / n).is_file()]
            name = next(iter(own + unused), f"{whole}_{len(self._owners)}")
            self._owners[name.casefold()] = file
            self._destinations[file] = self.output / name
        return self._destinations[file]

    def _states(self) -> list[tuple[Path, tuple[int, int]]]:
        """An instrument may rename a file at any moment, and a network share may drop out."""
        states = []
        with suppress(OSError):
            for file in self.in_folders():
                with suppress(OSError):
                    if (status := file.stat()).st_size:
                        states.append((file, (status.st_size, status.st_mtime_ns)))
        return states


def _stem(file: Path) -> str:
    return file.stem if file.stem.strip(".") else file.name
