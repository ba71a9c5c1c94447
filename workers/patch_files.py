"""Patches on their way from a helper to the job's worker, as one stream of arrays."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np

from models.common.errors import Notice
from models.common.outcome import CalibratedParameter
from models.pipeline.patches import Estimate, Patch

# The version is in the name, so that a worker of another release finds nothing to misread.
FILE_NAME = "patches-3"


def write_patches(folder: Path, patches: Iterable[Patch]) -> None:
    with (folder / FILE_NAME).open("wb") as stream:
        for index, estimate, *windows in patches:
            samples = [] if estimate.samples is None else [estimate.samples]
            header = {
                "slice": index,
                "windows": [[(span.start, span.stop) for span in window] for window in windows],
                "names": [list(estimate.on_result), list(estimate.on_data)],
                "has_samples": bool(samples),
                "regions": None if estimate.regions is None else estimate.regions.tolist(),
                "figures": {name: float(value) for name, value in estimate.figures.items()},
                "labels": estimate.labels,
                "parameters": {name: own.tolist() for name, own in estimate.parameters.items()},
                "stated": estimate.stated,
                "notices": [asdict(notice) for notice in estimate.notices],
                "calibration": [
                    (one.name, float(one.estimate), float(one.std), one.unit)
                    for one in estimate.calibration
                ],
            }
            stream.write(json.dumps(header).encode() + b"\n")
            for values in (*estimate.on_result.values(), *estimate.on_data.values(), *samples):
                np.save(stream, np.ascontiguousarray(values), allow_pickle=False)


def read_patches(folder: Path) -> Iterator[Patch]:
    with (folder / FILE_NAME).open("rb") as stream:
        while line := stream.readline():
            header = json.loads(line)
            on_result, on_data = ({n: np.load(stream) for n in names} for names in header["names"])
            notices = [Notice(**notice) for notice in header["notices"]]
            samples = np.load(stream) if header["has_samples"] else None
            windows = (tuple(slice(*span) for span in window) for window in header["windows"])
            estimate = Estimate(on_result, on_data, header["figures"], notices, samples)
            estimate.labels, estimate.stated = header["labels"], header["stated"]
            estimate.parameters = {n: np.array(own) for n, own in header["parameters"].items()}
            estimate.calibration = [CalibratedParameter(*row) for row in header["calibration"]]
            estimate.regions = None if header["regions"] is None else np.array(header["regions"])
            yield Patch(header["slice"], estimate, *windows)
