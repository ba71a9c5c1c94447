"""Inversions and simulations, from the request through a worker to the numbers."""

import io
import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import scipy.sparse
import tifffile
from PIL import Image
from skimage.transform import radon

from tests.formats import samples
from tests.service.calls import (
    BLUR,
    NOISE,
    PICTURE,
    PSF,
    QUICK_INVERSION,
    answer,
    refusal,
    result,
    run,
    upload,
)

TRUTH = np.array(PICTURE)
RANDOM = np.random.default_rng(1)
SMOOTH = {"kind": "tikhonov", "order": 1, "gamma": 1e-3}


def blurred(picture):
    return scipy.ndimage.convolve(picture, np.divide(PSF, np.sum(PSF)), mode="wrap")


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def test_the_gaussian_posterior_equals_dense_algebra(http):
    job = run(http, "inversions", QUICK_INVERSION | {"estimator": "posterior"})
    matrix = np.stack([blurred(pixel.reshape(16, 16)).ravel() for pixel in np.eye(256)], axis=1)
    covariance = np.linalg.inv(matrix.T @ matrix / 0.05**2 + np.eye(256) / 0.3**2)
    mean = covariance @ (matrix.T @ TRUTH.ravel() / 0.05**2 + 0.5 / 0.3**2)
    assert relative_error(result(http, job).ravel(), mean) < 1e-4
    np.testing.assert_allclose(result(http, job, "std").ravel(), np.diag(covariance) ** 0.5, 1e-4)
    assert set(job["results"]) == {"mean", "std", "lower", "upper", "residual", "excluded"}


def test_one_call_uploads_and_inverts_with_every_default(http):
    psf = np.outer(*[[1, 2, 3, 2, 1]] * 2) / 81
    scene = np.kron(RANDOM.random((4, 4)), np.ones((9, 9)))
    clean = scipy.ndimage.convolve(scene, psf)[2:-2, 2:-2]
    measurement = (clean + RANDOM.normal(0, 0.01, clean.shape)).astype(np.float32)
    parts = {
        "measurement": ("cell.tif", samples.tiff(measurement)),
        "psf": ("psf.tif", samples.tiff(psf.astype(np.float32))),
    }
    job = answer(http.post("/v1/inversions?wait=100", files=parts), 202)
    assert (job["status"], job["done"], job["progress"]) == ("succeeded", True, 1)
    mean, truth = (
        tifffile.imread(io.BytesIO(http.get(job["results"]["mean"]).content)),
        scene[2:-2, 2:-2],
    )
    assert relative_error(mean, truth) < 0.7 * relative_error(measurement, truth)
    assert job["summary"]["noise_std"] == pytest.approx(0.01, rel=0.4)


def test_a_request_part_names_the_other_parts(http):
    request = QUICK_INVERSION | {"measurement": "@g", "operator": BLUR | {"psf": "@h"}}
    parts = {"g": samples.npy(TRUTH), "h": samples.npy(np.array(PSF))}
    reply = http.post("/v1/inversions?wait=100", data={"request": json.dumps(request)}, files=parts)
    inline = run(http, "inversions", QUICK_INVERSION)
    np.testing.assert_array_equal(result(http, answer(reply, 202)), result(http, inline))


def test_a_simulation_blurs_and_adds_seeded_noise(http):
    request = {"truth": PICTURE, "operator": BLUR}
    clean = result(http, run(http, "simulations", request), "measurement")
    np.testing.assert_allclose(clean, blurred(TRUTH), atol=1e-6)
    first, again, other = (
        result(http, run(http, "simulations", request | {"noise": NOISE, "seed": n}), "measurement")
        for n in (1, 1, 2)
    )
    assert np.std(first - clean) == pytest.approx(0.05, rel=0.2)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_saved_operator_stands_for_its_description(http):
    saved = answer(http.post("/v1/operators", json={"name": "lens", "operator": BLUR}), 201)
    assert [warning["code"] for warning in saved["warnings"]] == ["psf_normalized"]
    assert "lens" in [item["name"] for item in answer(http.get("/v1/operators"))["items"]]
    by_name = run(http, "inversions", QUICK_INVERSION | {"operator": "lens"})
    described = run(http, "inversions", QUICK_INVERSION)
    np.testing.assert_array_equal(result(http, by_name), result(http, described))
    assert http.post("/v1/operators/lens/delete").status_code == 204
    reply = http.post("/v1/inversions", json=QUICK_INVERSION | {"operator": "lens"})
    assert "'lens'" in refusal(reply, 422, "unknown_operator")


def _identity(http):
    return {"kind": "identity"}, TRUTH, TRUTH


def _convolution(http):
    return BLUR, blurred(TRUTH), TRUTH


def _mask(http):
    smooth = scipy.ndimage.gaussian_filter(TRUTH, 2)
    mask = np.random.default_rng(0).random(TRUTH.shape) < 0.7
    return {"kind": "mask", "mask": upload(http, mask)}, np.where(mask, smooth, 99), smooth


def _tomography(http):
    y, x = np.mgrid[-16:17, -16:17]
    truth = np.exp(-((x - 4) ** 2 + (y + 2) ** 2) / 12) + np.exp(-((x + 4) ** 2 + y**2) / 6) / 2
    truth *= np.hypot(x, y) < 15
    angles = np.arange(0, 180, 5.0)
    operator = {"kind": "tomography", "angles_deg": angles.tolist(), "center": "auto"}
    return operator, np.roll(radon(truth, angles).T, 2, axis=1), truth


def _k_space(picture):
    spectrum = np.fft.fft2(np.fft.ifftshift(picture, (-2, -1)), norm="ortho")
    return np.fft.fftshift(spectrum, (-2, -1))


def _fourier(http):
    return {"kind": "fourier"}, _k_space(TRUTH * np.exp(0.5j)), TRUTH


def _coils(http):
    truth = np.kron(TRUTH + 1, np.ones((2, 2)))
    turn = np.linspace(0.3, 1.2, 32)
    coils = np.stack([np.cos(turn), 1j * np.sin(turn)])[:, None]
    return {"kind": "fourier", "coils": "auto"}, _k_space(coils * truth), truth


def _sparse_matrix(http):
    matrix = scipy.sparse.random_array((400, 256), density=0.05, rng=0, format="csr")
    scipy.sparse.save_npz(content := io.BytesIO(), matrix)
    file = answer(http.post("/v1/files", content=content.getvalue()), 201)["id"]
    return {"kind": "matrix", "matrix": file, "shape": [16, 16]}, matrix @ TRUTH.ravel(), TRUTH


@pytest.mark.parametrize(
    "case",
    [
        _sparse_matrix,
        *(
            pytest.param(case, marks=pytest.mark.embedded)
            for case in (_identity, _convolution, _mask, _tomography, _fourier, _coils)
        ),
    ],
)
def test_every_operator_recovers_its_truth_in_every_format(http, case):
    operator, measurement, truth = case(http)
    request = {"operator": operator, "noise": NOISE, "prior": SMOOTH | {"gamma": 3}}
    job = run(http, "inversions", request | {"measurement": upload(http, measurement)})
    mean = result(http, job)
    shown = np.abs(mean) if np.iscomplexobj(mean) else mean
    assert relative_error(shown, truth) < 0.1
    if case is _tomography:
        assert job["summary"]["center"] == pytest.approx(18, abs=0.2)

    def download(path):
        return io.BytesIO(
            http.get(f"/v1/jobs/{job['id']}/results{path}").raise_for_status().content
        )

    with h5py.File(download(".h5")) as bundle:
        matlab = scipy.io.loadmat(download(".mat"))
        for name in job["results"]:
            values = result(http, job, name)
            np.testing.assert_array_equal(bundle[name], values)
            np.testing.assert_array_equal(matlab[name].squeeze(), values)
            flat = np.abs(values) if np.iscomplexobj(values) else values
            np.testing.assert_allclose(
                tifffile.imread(download(f"/{name}.tif")).squeeze(), flat, 1e-6
            )
    np.testing.assert_allclose(np.loadtxt(download("/mean.csv"), delimiter=","), shown, 1e-6)
    preview = np.asarray(Image.open(download("/mean.png")).convert("F"))
    assert np.corrcoef(preview.ravel(), shown.ravel())[0, 1] > 0.99
