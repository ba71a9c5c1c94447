"""What the quality benchmarks share: a service to talk to, scores, and pictures."""

import argparse
import json
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import shift

from benchmarks.timing import Array, psnr
from bpinn import Client
from bpinn.launcher.service import running_service
from store.settings import Settings

ROOT = Path(__file__).resolve().parents[1]
INSIDE = (slice(6, -6),) * 2
"""The part of a camera-shake capture that is scored."""


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    options.add_argument("--out", type=Path, default=ROOT / "benchmarks" / "out")
    return options


@contextmanager
def connected() -> Iterator[Client]:
    """To the service at BPINN_URL, or else to a temporary one."""
    if os.environ.get("BPINN_URL"):
        with Client() as client:
            yield client
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        running_service(Settings(data=Path(folder)), "127.0.0.1", 0) as service,
        Client(service.url, service.key) as client,
    ):
        yield client


@dataclass
class Usage:
    seconds: float = 0.0
    """Of CPU, in all the processes of a temporary service."""
    bytes: int = 0
    """The most that any one of them held, mapped files included."""


@contextmanager
def service_usage() -> Iterator[Usage]:
    usage, ended = Usage(), threading.Event()
    used: dict[int, float] = {}

    def look() -> None:
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                usage.bytes = max(usage.bytes, child.memory_info().rss)
                used[child.pid] = sum(child.cpu_times()[:2])

    def watch() -> None:
        while not ended.wait(0.1):
            look()

    look()
    before = sum(used.values())
    (thread := threading.Thread(target=watch)).start()
    try:
        yield usage
    finally:
        ended.set()
        thread.join()
        look()
        usage.seconds = sum(used.values()) - before


@dataclass(frozen=True)
class Capture:
    path: Path
    psf: Path
    reference: Array


def captures(data: Path) -> list[Capture]:
    folder = data / "camera_shake"
    shifts = json.loads((folder / "shifts.json").read_text())
    found = []
    for path in sorted((folder / "blurred").glob("*.png")):
        scene, kernel, _ = path.stem.split("_")
        sharp = grey_levels(folder / "sharp" / f"{scene}.png")
        reference = shift(sharp, shifts[f"{scene}_{kernel}"], order=3, mode="nearest")
        found.append(Capture(path, folder / "psf" / f"{kernel}.npy", reference))
    return found


def score_captures(client: Client, data: Path, figure: Path, **request: Any) -> tuple[float, float]:
    """The mean PSNR, and the coverage of the 90% intervals."""
    scores = []
    for capture in captures(data):
        job = client.invert(
            capture.path, operator={"kind": "convolution", "psf": capture.psf}, **request
        )
        mean, std, lower, upper = (
            client.result(job, name)[INSIDE] for name in ("mean", "std", "lower", "upper")
        )
        truth = capture.reference[INSIDE]
        scores.append((psnr(mean, truth, 255), coverage(lower, upper, truth)))
    measurement = grey_levels(capture.path)[INSIDE]
    draw(figure, measurement=measurement, mean=mean, std=std, error=np.abs(mean - truth))
    quality, held = np.mean(scores, axis=0)
    return float(quality), float(held)


def grey_levels(path: Path) -> Array:
    return np.asarray(Image.open(path), dtype=np.float64)


def coverage(lower: Array, upper: Array, truth: Array) -> float:
    return float(np.mean((lower <= truth) & (truth <= upper)))


def draw(path: Path, **panels: Array) -> None:
    """Pictures side by side. A panel with a few rows is drawn as curves."""
    figure = Figure(figsize=(4.2 * len(panels), 3.8), layout="constrained")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        axes.set_title(title.replace("_", " "))
        if values.ndim == 1 or len(values) <= 4:
            axes.plot(values.T)
        else:
            colours = "magma" if title in ("std", "error") else "gray"
            figure.colorbar(axes.imshow(values, colours), ax=axes)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def report(name: str, value: float, low: float = -np.inf, high: float = np.inf) -> bool:
    """Print a figure beside its goal, and say whether it is met."""
    met = bool(low <= value <= high)
    bounds = [
        f"{word} {bound:g}" for word, bound in (("≥", low), ("≤", high)) if np.isfinite(bound)
    ]
    goal = f"{' and '.join(bounds)}: {'met' if met else 'MISSED'}" if bounds else ""
    print(f"{name:<58}{value:>10.4g}  {goal}", flush=True)
    return met
