"""Responses as they really come. Each flawed one must become its clean twin."""

import io

import nibabel
import numpy as np
import pytest
import tifffile

from models.common.errors import InputError
from models.specs.arrays import Arrays
from models.specs.plans.inversion import plan_inversion
from models.specs.requests import Inversion


def bell(*widths, step=1.0, reach=4):
    lines = [
        np.exp(
            -0.5
            * (np.arange(-round(reach * w / step), round(reach * w / step) + 1) * step / w) ** 2
        )
        for w in widths
    ]
    psf = np.prod(np.meshgrid(*lines, indexing="ij"), axis=0)
    return psf / psf.sum()


def tailed(lag):
    return np.exp(-np.where(lag < 0, lag**2, lag**2 / 6))


@pytest.fixture
def files(gateway):
    class Files:
        def add(self, content, name):
            reply = gateway.http.post("/v1/files", params={"name": name}, content=content)
            return reply.raise_for_status().json()["id"]

        def tiff(self, values, axes="YX", step=None, unit="um", depth=1):
            scale = {"unit": unit, "spacing": depth} if step else {}
            options = {"resolution": (1 / step,) * 2} if step else {}
            stream = io.BytesIO()
            tifffile.imwrite(
                stream,
                values.astype("f4"),
                imagej=True,
                metadata={"axes": axes, **scale},
                **options,
            )
            return self.add(stream.getvalue(), "a.tif")

        def table(self, axis, values, heading="time [ns]"):
            rows = "".join(f"{x:.6g},{y:.9g}\n" for x, y in zip(axis, values, strict=True))
            return self.add(f"{heading},counts\n{rows}".encode(), "a.csv")

        def planned(self, measurement, psf, **fields):
            """The instrument, and the codes of its warnings."""
            operator = {"kind": "convolution", "psf": psf, **fields}
            request = Inversion.model_validate({"measurement": measurement, "operator": operator})
            plan = plan_inversion(request, Arrays(gateway.backend.files), None)
            return plan.measurement.instrument, {n.code for n in plan.notices} - {"psf_normalized"}

    return Files()


def assert_same_blur(blur, psf, tolerance):
    """By their transfer functions, which ignore padding but not a shift."""

    def transfer(values, center):
        padded = np.pad(values, [(0, 128 - n) for n in values.shape])
        return np.fft.rfftn(np.roll(padded, np.negative(center), range(values.ndim)))

    wanted = transfer(psf / psf.sum(), np.array(psf.shape) // 2)
    assert np.abs(transfer(blur.psf, blur.center) - wanted).max() < tolerance


PICTURE = np.random.default_rng(0).random((20, 24))


@pytest.mark.parametrize(
    ("step", "unit", "size"), [(0.4, "um", 0.04), (0.4, "nm", 40), (1.3, "micron", 0.13)]
)
def test_a_psf_at_another_pixel_size(files, step, unit, size):
    psf = files.tiff(bell(2.5, 3, step=step), step=size, unit=unit)
    blur, codes = files.planned(files.tiff(PICTURE, step=0.1), psf)
    assert_same_blur(blur, bell(2.5, 3), 0.006)
    assert codes == {"psf_resampled"}


def test_stated_spacings_take_the_place_of_the_files(files):
    fine, picture = bell(2, 2, step=0.5), files.tiff(PICTURE, step=0.1)
    for measurement, psf, fields in (
        (PICTURE.tolist(), fine.tolist(), {"psf_spacing": 1, "spacing": [2, 2]}),
        (picture, fine.tolist(), {"psf_spacing": 0.05}),
        (PICTURE.tolist(), files.tiff(fine, step=0.05), {"spacing": 0.1}),
    ):
        assert_same_blur(files.planned(measurement, psf, **fields)[0], bell(2, 2), 0.008)
    for psf, fields in (
        (files.tiff(fine, step=0.05), {"psf_spacing": 1, "spacing": 1}),
        (files.tiff(fine, step=0.05), {"downsample": 2}),
        (files.tiff(fine, step=0.1004), {}),
        (files.tiff(fine, step=1, unit="pixel"), {}),
        (files.tiff(fine), {}),
    ):
        blur, codes = files.planned(picture, psf, **fields)
        assert_same_blur(blur, fine, 1e-6)
        assert not codes
    blur, codes = files.planned(picture, files.tiff(fine, step=0.1, unit="mm"))
    assert_same_blur(blur, fine, 1e-6)
    assert codes == {"psf_spacing_ignored"}
    with pytest.raises(InputError, match="states none"):
        files.planned(picture, fine.tolist(), spacing=0.1)


@pytest.mark.parametrize("direction", [1, -1], ids=["rising", "falling"])
@pytest.mark.parametrize(
    "lag", [np.arange(-100, 101) * 0.1, np.sinh(np.linspace(-3, 3, 151))], ids=["even", "uneven"]
)
def test_a_line_shape_follows_the_step_and_the_direction_of_the_axis(files, direction, lag):
    axis = (50 + 0.2 * np.arange(90))[::direction]
    measurement = files.table(axis, np.random.default_rng(0).random(90))
    blur, codes = files.planned(
        measurement, files.table(1000 * lag, tailed(lag), "delay (ps)"), center=len(lag) // 2
    )
    assert_same_blur(blur, tailed(direction * 0.2 * np.arange(-50, 51)), 0.005)
    assert codes == {"psf_resampled"}


def test_an_uneven_axis_is_named_and_a_rounded_one_is_not(files):
    values, even = np.random.default_rng(0).random(200), 0.0274 * np.arange(200)
    assert files.planned(files.table(even + even**2 / 20, values), [1, 2, 1])[1] == {"uneven_axis"}
    assert not files.planned(files.table(even.round(2), values), [1, 2, 1])[1]


def test_axes_are_aligned_by_name(files):
    psf, stack = bell(2, 1, 0.7), np.ones((6, 7, 8))
    nifti = files.add(nibabel.Nifti1Image(psf.T, np.eye(4)).to_bytes(), "psf.nii")
    blur, codes = files.planned(files.tiff(stack, "ZYX"), nifti)
    np.testing.assert_allclose(blur.psf, psf)
    assert (blur.center, codes) == ((8, 4, 3), {"psf_transposed"})
    assert files.planned(files.tiff(stack, "TYX"), files.tiff(psf, "ZYX"))[1] == {"psf_axes_differ"}


@pytest.mark.parametrize("widths", [(3,), (1.2, 2), (2, 1, 1)], ids=str)
def test_a_bead_is_taken_off_its_camera_offset(files, widths):
    random, psf = np.random.default_rng(0), bell(*widths, reach=12)
    recorded = (random.poisson(9000 * psf / psf.max()) + random.normal(100.4, 2, psf.shape)).round()
    data = np.ones((9,) * psf.ndim).tolist()
    blur, codes = files.planned(data, recorded.tolist())
    assert_same_blur(blur, psf, 0.012)
    assert codes == {"psf_background_removed"}
    assert_same_blur(files.planned(data, recorded.tolist(), background=0)[0], recorded, 1e-9)


def test_true_wings_are_left_alone(files):
    random, x = np.random.default_rng(0), np.arange(-60, 61)
    lorentzian = 1e5 / (1 + (x / 4) ** 2)
    moffat = 1e6 / (1 + (x[30:-30, None] ** 2 + x[30:-30] ** 2) / 9) ** 1.5
    for psf in (
        lorentzian,
        random.poisson(lorentzian),
        random.poisson(moffat),
        random.normal(50, 1, (15, 15)),
    ):
        assert not files.planned(np.ones((9,) * psf.ndim).tolist(), psf.tolist())[1]


def test_a_real_bead_loses_its_offset(files, shared_data):
    recorded = tifffile.imread(shared_data / "microscopy/raw_bead/psf.tif")
    blur, codes = files.planned(
        np.ones((5, 5, 5)).tolist(), files.tiff(recorded, "ZYX"), center="peak"
    )
    assert codes == {"psf_background_removed"}
    # Its first frame and its outer columns are brighter than the rest, and no part of the spot.
    z, y, x = blur.center
    assert blur.psf[z - 20 : z + 21, y - 25 : y + 26, x - 25 : x + 26].sum() > 0.98
    assert blur.psf.max() > 10 * (recorded.max() / recorded.sum())
