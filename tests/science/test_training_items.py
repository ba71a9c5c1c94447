"""How a dataset's items are named in messages, and split."""

from types import SimpleNamespace
from zipfile import ZipFile

import numpy as np
import pytest

import bpinn
from models.training.data.items import split
from models.training.job import load_items
from tests.in_process import training_plan
from tests.science.scenes import NOISE, pictures

IDENTITY = {"kind": "identity"}
PICTURES = pictures(24, 24, 0)


def saved(folder, stem, arrays):
    paths = [folder / f"{stem}{n + 11}.npy" for n in range(len(arrays))]
    for path, values in zip(paths, arrays, strict=True):
        np.save(path, values)
    return paths


def zipped(folder, stem, arrays):
    with ZipFile(folder / f"{stem}.zip", "w") as archive:
        for path in saved(folder, stem, arrays):
            archive.write(path, path.name)
    return [folder / f"{stem}.zip"]


def stacked(folder, stem, arrays):
    return saved(folder, stem, [arrays])


@pytest.mark.parametrize(
    ("stored", "second", "fifth"),
    [
        (saved, "'sharp12.npy'", "'sharp15.npy'"),
        (zipped, "'sharp12.npy'", "'sharp15.npy'"),
        (stacked, "'sharp11.npy', slice 2", "'sharp11.npy', slice 5"),
    ],
)
def test_pairs_that_do_not_match_are_named_by_their_files(stored, second, fifth, tmp_path, random):
    truths = PICTURES[:6]
    measurements = stored(tmp_path, "noisy", random.normal(truths, 0.02))

    def refusal(wrong):
        files = stored(tmp_path, "sharp", wrong)
        with pytest.raises(bpinn.InputError) as raised:
            bpinn.train(bpinn.Identity(), measurements=measurements, truths=files, steps=1)
        assert raised.value.code == "pairs_do_not_match"
        return str(raised.value)

    assert f"paired with {second} shows {fifth}" in refusal(truths[[0, 4, 2, 3, 1, 5]])
    brighter = truths * np.array([1, 1, 1, 1, 4, 1])[:, None, None]
    assert refusal(brighter).startswith(f"{fifth}: through the operator")


def held_out(arrays, role="truths", earlier=None):
    """The items, and whether each is held out."""
    plan = training_plan(operator=IDENTITY, noise=NOISE, dataset={role: list(arrays)})
    items = load_items(plan, list)
    held = split(items, earlier)[1]
    return items, np.array([item in held for item in items])


@pytest.mark.parametrize("role", ["truths", "measurements"])
@pytest.mark.parametrize(
    "copied",
    [np.copy, np.float32, lambda x: np.uint8(np.round(255 * x)), lambda x: 100 + 4000 * x],
    ids=["exact", "single precision", "8 bits", "other units"],
)
def test_a_picture_and_its_copy_stay_on_one_side(role, copied):
    first, second = np.split(held_out([*PICTURES, *copied(PICTURES)], role)[1], 2)
    assert first.tolist() == second.tolist() == held_out(PICTURES, role)[1].tolist()
    assert 3 <= first.sum() <= 6


def test_a_copy_of_what_earlier_weights_saw_is_not_held_out():
    items, _ = held_out(PICTURES)
    earlier = SimpleNamespace(trained_on=[item.key for item in items[:18]], held_out=[])
    copies, originals = np.split(held_out([*255 * PICTURES, *PICTURES], earlier=earlier)[1], 2)
    assert not copies[:18].any()
    assert copies[18:].any()
    assert copies.tolist() == originals.tolist()
