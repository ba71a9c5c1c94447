"""From a lab's file, through a worker, to the files that its tools open."""

import io
import json

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from tests.formats import samples

pytestmark = pytest.mark.embedded
PSF = [[0, 1, 0], [1, 12, 1], [0, 1, 0]]
BLUR = {"kind": "convolution", "psf": PSF}
QUICK = {
    "prior": {"kind": "tikhonov", "order": 1, "gamma": 1},
    "noise": {"kind": "gaussian", "std": 0.1},
}
PICTURE = np.random.default_rng(0).random((12, 14)).astype(np.float32)


@pytest.fixture
def invert(client, tmp_path):
    def run(content, **fields):
        (path := tmp_path / "measurement").write_bytes(content)
        return client.invert(path, **QUICK, **fields)

    return run


@pytest.fixture
def download(http):
    def get(job, path):
        reply = http.get(f"/v1/jobs/{job['id']}/results{path}")
        return io.BytesIO(reply.raise_for_status().content)

    return get


def test_pixel_size_reaches_results_on_their_own_grids(invert, download):
    content = samples.tiff(PICTURE, imagej=True, resolution=(5, 4), metadata={"unit": "nm"})
    job = invert(content, operator={**BLUR, "downsample": 2})
    for name, resolution in (("mean", (10, 8)), ("std", (10, 8)), ("residual", (5, 4))):
        with tifffile.TiffFile(download(job, f"/{name}.tif")) as tiff:
            assert tiff.pages.first.resolution == pytest.approx(resolution)
            assert tiff.imagej_metadata["unit"] == "nm"


def test_a_signal_keeps_its_axis(client, invert, download):
    times = np.geomspace(1, 50, 20)
    content = samples.text(np.column_stack([times, np.sin(times)]), "t [ms],echo")
    job = invert(content, operator={"kind": "convolution", "psf": [1, 6, 1]})
    table = download(job, "/mean.csv")
    assert table.readline() == b"t [ms],mean\n"
    positions, mean = np.loadtxt(table, delimiter=",").T
    np.testing.assert_array_equal(positions, times)
    np.testing.assert_allclose(mean, client.result(job), rtol=1e-6)


def test_bundles_hold_everything_and_reproduce_the_result(client, invert, download):
    job = invert(samples.npy(np.stack([PICTURE, 2 * PICTURE])), operator=BLUR)
    variables = scipy.io.loadmat(download(job, ".mat"), simplify_cells=True)
    with h5py.File(download(job, ".h5")) as file:
        for bundle in (file, variables):
            for name in job["results"]:
                np.testing.assert_array_equal(bundle[name], client.result(job, name))
            assert np.median(bundle["per_slice"]["misfit"]) == pytest.approx(
                job["summary"]["misfit"]
            )
        request = json.loads(file["request"][()])
    assert request == json.loads(variables["request"])
    assert (request["estimator"], request["operator"]["boundary"]) == ("map", "open")
    np.testing.assert_array_equal(client.result(client.invert(**request)), client.result(job))


@pytest.mark.parametrize(
    ("write", "channels", "axis"),
    [
        (lambda values: samples.pillow(values, "PNG"), 3, -1),
        (lambda values: samples.pillow(values, "PNG"), 4, -1),
        (samples.npy, 3, 0),
        (samples.npy, 1, 0),
    ],
    ids=["rgb", "rgba", "3hw", "1hw"],
)
def test_channels_are_inverted_one_by_one_in_their_layout(client, invert, write, channels, axis):
    planes = np.random.default_rng(1).integers(0, 255, (channels, 12, 14), np.uint8)
    values = np.ascontiguousarray(np.moveaxis(planes, 0, axis))
    mean = client.result(invert(write(values), operator=BLUR))
    alone = client.result(invert(samples.npy(planes[-1]), operator=BLUR))
    assert mean.shape == values.shape
    np.testing.assert_allclose(np.take(mean, -1, axis), alone, atol=0.05)


@pytest.mark.parametrize("shape", [(1, 14), (14, 1)])
@pytest.mark.parametrize("write", [samples.mat5, samples.mat73])
def test_a_matlab_vector_keeps_its_orientation(client, invert, download, write, shape):
    operator = {"kind": "convolution", "psf": [1, 6, 2]}
    job = invert(write({"g": PICTURE[0].reshape(shape)}), operator=operator)
    plain = client.result(invert(samples.npy(PICTURE[0]), operator=operator))
    mean = scipy.io.loadmat(download(job, ".mat"))["mean"]
    np.testing.assert_allclose(mean, plain.reshape(shape), atol=1e-4, strict=True)


def test_a_tomogram_has_the_operator_s_pixel_size_and_its_residual_the_detector_s(invert, download):
    content = samples.tiff(PICTURE, imagej=True, resolution=(5, 5), metadata={"unit": "mm"})
    scanner = {"kind": "tomography", "angles_deg": list(range(0, 180, 15)), "pixel_size": 0.5}
    job = invert(content, operator=scanner)
    for name, resolution in (("mean", (2, 2)), ("residual", (5, 5))):
        assert tifffile.TiffFile(download(job, f"/{name}.tif")).pages.first.resolution == resolution
