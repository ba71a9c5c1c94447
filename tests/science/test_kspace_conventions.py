"""K-space as other programs save it."""

import numpy as np
import pytest

from models.common.errors import InputError
from tests.direct import invert, simulate
from tests.science.dense import assert_close, centred_fft

FOURIER = {"kind": "fourier"}


@pytest.fixture(params=[(30, 36), (31, 27)], ids=str)
def recording(request, scene, random):
    """(k-space with the origin in its centre, its mask)."""
    rows, columns = request.param
    mask = (random.random((rows, 1)) < 0.6) | (np.abs(np.arange(rows) - rows // 2) < 5)[:, None]
    noise = 0.002 * (random.normal(size=request.param) + 1j * random.normal(size=request.param))
    return mask * (centred_fft(scene[:rows, :columns]) + noise), mask


@pytest.mark.parametrize("estimator", ["analytic", "map"])
def test_an_origin_in_the_corner_is_read_so(recording, estimator):
    data, prior = recording[0], {"kind": "tikhonov", "gamma": 30.0}
    clean, found = (
        invert(k, FOURIER, estimator=estimator, prior=prior) for k in (data, np.fft.ifftshift(data))
    )
    assert_close(found["mean"], clean["mean"], 1e-4)
    assert (list(clean.warnings), list(found.warnings)) == ([], ["k_space_origin"])
    if estimator == "map":
        assert_close(found["residual"], np.fft.ifftshift(clean["residual"]), 1e-3)


def test_a_stated_origin_is_obeyed(recording, scene):
    data, truth = np.fft.ifftshift(recording[0]), scene[:9, :12]
    told = invert(data, FOURIER | {"origin": "center"}, estimator="analytic")
    assert_close(centred_fft(told["mean"]), data, 1e-5)
    assert not told.warnings
    simulated = simulate(truth, FOURIER | {"origin": "corner"})["measurement"]
    assert_close(simulated, np.fft.fft2(np.fft.ifftshift(truth), norm="ortho"), 1e-6)


def test_coils_are_found_about_an_origin_in_the_corner(scene):
    ramp = np.linspace(0, 1, 32)
    data = centred_fft(np.stack([ramp, 1j * (1 - ramp)])[:, None] * scene[:32, :32])
    clean, found = (
        invert(k, FOURIER | {"coils": "auto"}, estimator="analytic")
        for k in (data, np.fft.ifftshift(data, (1, 2)))
    )
    assert_close(found["mean"], clean["mean"], 1e-4)


def test_a_mask_in_the_other_convention_is_refused(recording):
    data, mask = recording
    for k, given in ((np.fft.ifftshift(data), mask), (data, np.fft.ifftshift(mask))):
        with pytest.raises(InputError, match="Shift one of them"):
            invert(k, FOURIER | {"mask": given})


def test_parts_or_coils_on_an_axis_of_their_own_are_named(recording):
    data = recording[0]
    for values, code in (
        (np.stack([data.real, data.imag], -1), "k_space_not_complex"),
        (np.stack([data.real, data.imag]), "k_space_not_complex"),
        (np.stack([data] * 4, -1), "k_space_axes"),
    ):
        assert list(invert(values, FOURIER, estimator="analytic").warnings) == [code]
    assert not invert(np.stack([data] * 4), FOURIER, estimator="analytic").warnings


@pytest.mark.parametrize("moved", [np.asarray, np.fft.ifftshift])
def test_a_spike_is_left_out(recording, moved):
    data, mask = recording
    spike = np.zeros(data.shape, bool)
    spike[np.flatnonzero(mask)[1], 5] = True
    clean, found = (invert(moved(k), FOURIER) for k in (data, data + 6j * spike))
    np.testing.assert_array_equal(found["excluded"], moved(spike))
    assert set(found.warnings) - set(clean.warnings) == {"outliers"}
    assert np.abs(found["mean"] - clean["mean"]).max() < clean["std"].mean()


def test_the_peaks_of_a_grating_are_no_spikes(random):
    grating = 1 + np.cos(2 * np.pi * (np.indices((32, 32)).T @ [7, 5]) / 32)
    data = centred_fft(random.normal(grating, 0.01))
    assert not invert(data, FOURIER, estimator="analytic").warnings
