"""Pairs that do not belong together are refused before training, and rough ones are not."""

import json
import re

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from models.common.errors import InputError
from models.synthetic import make_scene
from models.training.job import load_items
from tests import direct
from tests.in_process import training_plan

RANDOM = np.random.default_rng(5)
LINE = np.exp(-0.5 * (np.arange(-4, 5) / 1.2) ** 2)
BLUR = direct.blur(np.outer(LINE, LINE))
SCAN = {"kind": "tomography", "angles_deg": np.arange(0, 180, 6.0)}
K_SPACE = {"kind": "fourier", "mask": RANDOM.random((56, 56)) < 0.5}


def read(path):
    return np.asarray(Image.open(path))


def scenes(kind="dead_leaves", shape=(56, 56), count=8):
    return np.stack(
        [make_scene(kind, shape, False, np.random.default_rng(i)) for i in range(count)]
    )


def blurred(truths, width=1.2, noise=0.01, seed=0):
    clean = ndimage.gaussian_filter(truths, width, axes=(1, 2), mode="nearest")
    return clean + np.random.default_rng(seed).normal(0, noise * truths.std(), truths.shape)


def load(measurements, truths, operator=BLUR, **fields):
    dataset = {"measurements": list(measurements), "truths": list(truths)}
    return load_items(training_plan(dataset=dataset, operator=operator, **fields), lambda: None)


def refusal(*arguments):
    with pytest.raises(InputError) as raised:
        load(*arguments)
    assert raised.value.code == "pairs_do_not_match"
    return str(raised.value)


@pytest.mark.parametrize("operator", [BLUR, SCAN, K_SPACE], ids=lambda one: one["kind"])
def test_swapped_and_rescaled_truths_are_named(operator):
    truths = scenes("ellipses")
    measured = blurred(truths)
    if operator is not BLUR:
        noise = direct.gaussian(0.01)
        measured = [direct.simulate(one, operator, noise=noise)["measurement"] for one in truths]
    assert len(load(measured, truths, operator)) == 8
    said = refusal(measured, truths[[0, 1, 6, 3, 4, 5, 2, 7]], operator)
    assert "2 measurements" in said
    assert "dataset.truths[2] shows dataset.truths[6]" in said
    for factor in (10, 0.1):
        times = refusal(measured, truths * factor, operator).split("it gives ")[1].split()[0]
        assert float(times) == pytest.approx(factor, rel=0.03)


@pytest.mark.parametrize("shift", [(0, 2), (-3, 4)])
def test_a_shift_is_measured(shift):
    truths = scenes()
    measured = blurred(np.roll(truths, shift, (1, 2)), noise=0.1)
    assert f"by {list(shift)} samples" in refusal(measured, truths)


@pytest.mark.parametrize("kind", ["dead_leaves", "ellipses", "spots"])
def test_rough_pairs_pass(kind):
    truths = scenes(kind, count=24)
    repeats = truths[[0, 0, 1, 1]]
    for measured, labels, operator in (
        (blurred(truths, 2.5), truths, BLUR),
        (0.6 * blurred(truths) + 3, truths, BLUR),
        (np.roll(blurred(truths), 1, 2), truths, BLUR),
        (blurred(truths, noise=3), truths, BLUR),
        (blurred(truths, 0, 2), blurred(truths, 0, 2, seed=1), {"kind": "identity"}),
        (repeats, repeats, {"kind": "identity"}),
    ):
        assert len(load(measured, labels, operator)) == len(labels)


def test_real_pairs(shared_data):
    folder = shared_data / "microscopy/confocal_noise"
    frames, averages = (
        [read(path) for path in sorted(folder.glob(f"*_{name}.tif"))]
        for name in ("frame", "average")
    )
    assert len(load(frames, averages, {"kind": "identity"})) == 3
    folder = shared_data / "camera_shake"
    shifts, sharp = json.loads((folder / "shifts.json").read_text()), folder / "sharp/im1.png"
    for number in (2, 4, 6):
        capture = [read(folder / f"blurred/im1_kernel{number}_img.png") * 1.0]
        blur = direct.blur(np.load(folder / f"psf/kernel{number}.npy"))
        truth, shift = read(sharp) * 1.0, shifts[f"im1_kernel{number}"]
        assert len(load(capture, [ndimage.shift(truth, shift, mode="nearest")], blur)) == 1
        found = re.search(r"\[.{1,3}, .{1,3}\]", refusal(capture, [truth], blur))[0]
        assert json.loads(found) == pytest.approx(shift, abs=0.7)
