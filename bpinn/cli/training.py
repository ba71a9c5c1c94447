"""`bpinn train`: gather the data, and follow the job."""

import re
from functools import partial
from pathlib import Path

from typer import BadParameter

from bpinn.cli.documents import Json
from bpinn.cli.terminal import figures, note, progress_bars, say, say_json, warn
from bpinn.client.connection import Connection
from bpinn.client.job import require_success
from bpinn.client.uploads import Uploads

_FOLDER_LITTER = ("thumbs.db", "desktop.ini")


def training_data(
    measurements: list[Path], truths: list[Path], synthetic: str | None, name: str | None
) -> Json | str | None:
    if sum(map(bool, (measurements or truths, synthetic, name))) > 1:
        raise BadParameter("Give only one of: your own files, --synthetic, --dataset.")
    if synthetic:
        return {"synthetic": synthetic}
    files = {"measurements": _files(measurements), "truths": _files(truths)}
    _warn_of_odd_pairs(*files.values())
    return name or {field: paths for field, paths in files.items() if paths} or None


def _files(paths: list[Path]) -> list[Path]:
    return [file for path in paths for file in (_in_folder(path) if path.is_dir() else [path])]


def _in_folder(folder: Path) -> list[Path]:
    files = [
        path
        for path in folder.iterdir()
        if path.is_file() and path.name[0] != "." and path.name.lower() not in _FOLDER_LITTER
    ]
    if not files:
        raise BadParameter(f"The folder {folder} holds no files.")
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """f2 before f10."""
    pieces = re.split(r"(\d+)", path.stem.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], path.name


def _warn_of_odd_pairs(measurements: list[Path], truths: list[Path]) -> None:
    """With one file missing from each folder, the counts agree and the pairs do not."""
    if len(measurements) == len(truths) > 1:
        for pair in zip(measurements, truths, strict=True):
            first, second = ([int(n) for n in re.findall(r"\d+", path.stem)] for path in pair)
            if first != second:
                note(f"warning: {pair[0]} is paired with {pair[1]}, whose number differs.")
                return


def train_model(connection: Connection, fields: Json, as_json: bool) -> None:
    with progress_bars() as bars:
        uploads = Uploads(connection, bars.uploading)
        request = uploads.request(fields)
        job = connection.submit("trainings", request)
        job = connection.follow(job, partial(bars.working, fields["model"]))
    warn(job["warnings"])
    if as_json:
        say_json(job)
    require_success(job)
    if not as_json:
        chief = figures(job["summary"], "steps", "seconds", "validation_rmse", "gain_over_tv_db")
        say(f"Trained {job['summary']['model']}{chief}")
