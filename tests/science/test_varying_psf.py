"""A PSF that changes over the field: from a grid, or from beads."""

import numpy as np
import pytest
import torch

from models.common.errors import InputError
from models.operators.domain import Placement
from models.physics.operator import build_operator
from models.physics.storage import pack, unpack
from models.pipeline.tiles import grid
from tests.direct import blur, gaussian, invert, simulate, train
from tests.in_process import inversion_plan
from tests.science.blurs import round_psf, specimen, spread, widening_psfs
from tests.science.dense import assert_close
from tests.science.scenes import held, rmse

SCENE = specimen((168, 168), np.random.default_rng(47))[0]
PSFS, POSITIONS = widening_psfs(len(SCENE))
VARYING = blur(PSFS, "zero", psf_positions=POSITIONS)
DATA = np.random.default_rng(0).normal(spread(SCENE, PSFS, POSITIONS), 0.003)


def instrument_of(operator, shape):
    return inversion_plan(measurement=np.ones(shape), operator=operator).measurement.instrument


def test_each_point_spreads_by_the_psf_of_its_place(random):
    psfs, positions, scene = (
        random.random((2, 3, 3, 5)),
        [[2, 9], [0, 4, 15]],
        random.random((12, 14)),
    )
    operator = blur(psfs, "zero", psf_positions=positions, normalize=False, background=0)
    assert_close(simulate(scene, operator)["measurement"], spread(scene, psfs, positions))


@pytest.mark.parametrize(
    "fields", [{"boundary": "open"}, {"boundary": "periodic"}, {"downsample": 2}]
)
def test_its_adjoint_and_its_stored_form(fields, random):
    given = blur(random.random((2, 3, 5, 4)), psf_positions=[[1, 3]], background=0) | fields
    instrument = instrument_of(given, (4, 9, 8))
    made = (instrument, unpack(*pack(instrument)))
    operator, stored = (build_operator(one, (4, 9, 8), Placement(torch.float64)) for one in made)
    f, g = (torch.tensor(random.normal(size=(1, *s))) for s in (operator.domain.shape, (4, 9, 8)))
    assert float((operator.forward(f) * g).sum()) == pytest.approx(
        float((f * operator.adjoint(g)).sum())
    )
    assert torch.equal(stored.forward(f), operator.forward(f))


@pytest.fixture(scope="module")
def whole():
    return invert(DATA, VARYING, regions=[{"box": [[4, 20], [4, 20]]}])


def test_it_beats_the_psf_of_the_middle(whole):
    fixed = invert(DATA, blur(PSFS[1, 1], "zero"))
    assert rmse(whole["mean"], SCENE) < 0.75 * rmse(fixed["mean"], SCENE)
    assert (whole.fit, whole.calibration) == ("good", {})
    assert held(whole, SCENE) > 0.8
    (corner,) = whole.regions
    assert corner.estimate == pytest.approx(SCENE[4:20, 4:20].mean(), abs=3 * corner.std)


def test_each_tile_takes_the_psfs_of_its_place(whole, monkeypatch):
    monkeypatch.setattr(grid, "_BEST_PIXELS", {2: 64**2, 3: 1})
    tiled = invert(DATA, VARYING)
    assert tiled.summary["tiles"] > 1
    assert rmse(tiled["mean"], SCENE) < 1.1 * rmse(whole["mean"], SCENE)


@pytest.mark.slow
@pytest.mark.parametrize("dataset", [{"truths": [SCENE]}, {"measurements": [DATA]}], ids=list)
def test_a_model_is_trained_over_the_whole_field(dataset, whole, tmp_path):
    dataset = {name: [np.array(own * 4)] for name, own in dataset.items()}
    fields = {"operator": VARYING, "noise": gaussian(0.003), "steps": 6, "pretrained": True}
    result = invert(DATA, model=train(tmp_path, dataset=dataset, **fields)[0])
    assert rmse(result["mean"], SCENE) < 1.15 * rmse(whole["mean"], SCENE)


def test_beads_give_a_grid(random):
    psfs, positions = widening_psfs(240, 7)
    beads = np.zeros((240, 240))
    beads[20::40, 20::40] = 3e4
    recorded = random.poisson(spread(beads, psfs, positions).clip(0) + 20)
    found = instrument_of({"kind": "convolution", "beads": recorded, "varies": True}, (240, 240))
    np.testing.assert_allclose(found.positions, [[20, 70, 120, 170, 220]] * 2)
    corner = round_psf("gaussian", 2.5 * 2 ** (100 / 120) ** 2)
    assert found.local_psfs[0, 0].max() == pytest.approx(corner.max(), rel=0.2)
    assert found.local_psfs[2, 2].max() == pytest.approx(psfs[3, 3].max(), rel=0.2)
    with pytest.raises(InputError, match="a PSF that varies takes 6"):
        instrument_of({"kind": "convolution", "beads": recorded[:80, :80], "varies": True}, (9, 9))


def test_a_picture_of_a_sample_is_no_beads(random):
    sample = random.poisson(20 + 500 * np.pad(DATA.clip(0), 70))
    with pytest.raises(InputError, match="a sample rather than beads"):
        instrument_of({"kind": "convolution", "beads": sample}, (9, 9))


@pytest.mark.parametrize(
    ("positions", "words"),
    [([[0, 9], [0, 9]], "a grid of 2x2"), ([[0, 5, 5], [0, 1, 2]], "must rise")],
)
def test_positions_that_do_not_suit_the_grid(positions, words):
    with pytest.raises(InputError, match=words):
        instrument_of(blur(PSFS, psf_positions=positions), (9, 9))
