"""What `across` gains on time-lapses of few photons, and what it keeps."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import bpinn
from benchmarks.harness import report
from benchmarks.timing import Array
from models.synthetic.leaves import textured_leaves
from models.synthetic.microscopy import cells, filaments, spots

FRAMES, SIDE, _MARGIN = 16, 64, 24
_PEAK, _DARK, _BLUR = 20.0, 1.0, 1.5  # Photons, and pixels.
_FLASH, _FLASH_AT = 400.0, (FRAMES // 2, 20, 40)  # Photons.
_FLASH_BOX = [[n - reach, n + reach + 1] for n, reach in zip(_FLASH_AT, (0, 5, 5), strict=True)]
SCENES = {"cells": cells, "filaments": filaments, "spots": spots, "leaves": textured_leaves}


def _scene(kind: str, random: np.random.Generator) -> Array:
    scene = ndimage.gaussian_filter(SCENES[kind]((SIDE + 2 * _MARGIN,) * 2, random).clip(0), 0.6)
    brightest = np.quantile(ndimage.gaussian_filter(_inside(scene), _BLUR), 0.995)
    return np.asarray(_PEAK * scene / max(brightest, 0.1 * scene.max()))


def _inside(frames: Array) -> Array:
    return frames[..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]


def _moving(scene: Array, step: tuple[float, float]) -> Array:
    times = np.arange(FRAMES) - FRAMES / 2
    return np.array([ndimage.shift(scene, np.multiply(step, t), mode="reflect") for t in times])


def series(kind: str, motion: str, seed: int) -> Array:
    """With margins."""
    random = np.random.default_rng(seed)
    if motion == "unrelated":
        return np.array([_scene(kind, random) + _DARK for _ in range(FRAMES)])
    frames = _moving(_scene(kind, random), (0.3, -0.5))
    if motion == "bleaching":
        frames = frames * 0.96 ** np.arange(FRAMES)[:, None, None]
    if motion == "two ways":
        frames = (frames + _moving(_scene(kind, random), (-0.2, 0.1))) / 1.5
    flash = np.zeros_like(frames)
    flash[_FLASH_AT[0], _MARGIN + _FLASH_AT[1], _MARGIN + _FLASH_AT[2]] = _FLASH
    return np.asarray(frames.clip(0) + _DARK + ndimage.gaussian_filter(flash, (0, 1.2, 1.2)))


def _boxes(random: np.random.Generator) -> list[list[list[int]]]:
    """Squares in one frame, and in all."""
    return [
        [[t, t + frames], [y, y + side], [x, x + side]]
        for frames in (1, FRAMES)
        for side in (4, 16)
        for _ in range(40)
        for t, y, x in [
            random.integers(0, [FRAMES - frames + 1, SIDE - side, SIDE - side]).tolist()
        ]
    ]


def time_lapse(kind: str, motion: str, seed: int, out: Path, *, regions: bool) -> Iterator[bool]:
    whole, random = series(kind, motion, seed), np.random.default_rng([seed, 1])
    counts = random.poisson(_inside(ndimage.gaussian_filter(whole, (0, _BLUR, _BLUR))))
    truth, psf = _inside(whole), ndimage.gaussian_filter(np.pad([[1.0]], 6), _BLUR, mode="constant")
    boxes = _boxes(random) if regions else []
    asked: Any = [{"box": box, "statistic": "sum"} for box in boxes] or None
    alone = bpinn.invert(counts, bpinn.Convolution(psf))
    joined = bpinn.invert(counts, bpinn.Convolution(psf), across="T", regions=asked)
    errors = [np.mean((one.mean - truth) ** 2) for one in (alone, joined)]
    name, pooled = f"{kind}, {motion}", joined.summary["slices_pooled"]
    least = {"drift": 2.0, "unrelated": -0.1}.get(motion, 0.0)
    yield report(
        f"{name}: gain, dB ({pooled:.1f} pooled)", 10 * np.log10(np.divide(*errors)), least
    )
    if motion == "unrelated":
        return
    before, after = (np.mean((r.lower <= truth) & (truth <= r.upper)) for r in (alone, joined))
    yield report(f"{name}: coverage ({before:.2f} alone)", float(after), 0.85)
    window = tuple(slice(*span) for span in _FLASH_BOX)
    lost = [(one.mean - truth)[window].sum() / _FLASH for one in (alone, joined)]
    yield report(f"{name}: error of the flash ({lost[0]:+.2f} alone)", lost[1], -0.15, 0.15)
    if regions:
        sums = np.array([truth[tuple(slice(*span) for span in box)].sum() for box in boxes])
        ends = np.array([(row.lower, row.upper) for row in joined.regions()]).T
        held = ((ends[0] <= sums) & (sums <= ends[1])).reshape(4, -1).mean(1)
        yield report(f"{name}: coverage of squares {held.round(2)}", held.mean(), 0.82, 0.97)
    figure = Figure((12, 3), layout="constrained")
    pictures = (counts, alone.mean, joined.mean, truth)
    for axes, picture in zip(figure.subplots(1, 4), pictures, strict=True):
        axes.imshow(picture[_FLASH_AT[0]], "gray", vmin=0, vmax=1.5 * _PEAK)
    figure.savefig(out / f"series {name}.png")
