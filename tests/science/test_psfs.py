"""PSFs from optics, against closed forms, and from beads, against the PSF that made them."""

import numpy as np
import pytest
from scipy.special import j1

from models.common.errors import InputError
from tests.direct import invert
from tests.in_process import inversion_plan
from tests.science.dense import assert_close

DRY = {"microscope": "widefield", "na": 0.2, "immersion_index": 1.0, "emission_nm": 500}
OIL = {"microscope": "widefield", "na": 1.4, "immersion_index": 1.518, "emission_nm": 520}


def blur_of(**fields):
    ndim = len(fields["optics"]["voxel_um"]) if "optics" in fields else fields["beads"].ndim
    operator = {"kind": "convolution", **fields}
    return inversion_plan(
        measurement=np.ones((8,) * ndim), operator=operator
    ).measurement.instrument


def airy(shape, pixel, wavelength):
    y, x = np.ix_(*(np.arange(n) - n // 2 for n in shape))
    v = np.maximum(2 * np.pi * DRY["na"] / wavelength * pixel * np.hypot(y, x), 1e-9)
    return (2 * j1(v) / v) ** 2


def test_a_low_aperture_gives_the_airy_pattern():
    psf = blur_of(optics=DRY | {"voxel_um": [0.2, 0.2]}).psf
    assert psf.sum() == pytest.approx(1)
    assert_close(psf / psf.max(), airy(psf.shape, 0.2, 0.5), 0.01)


def test_along_the_axis_it_is_a_squared_sinc():
    psf = blur_of(optics=DRY | {"voxel_um": [5, 0.25, 0.25]}).psf
    line = psf[:, psf.shape[1] // 2, psf.shape[2] // 2]
    defocus = 5 * (np.arange(len(line)) - len(line) // 2)
    assert_close(line / line.max(), np.sinc(defocus * (1 - np.sqrt(1 - 0.2**2)) / 0.5) ** 2, 0.01)


@pytest.mark.parametrize(("pinhole", "power"), [(0.05, 1), (16, 0)])
def test_a_confocal_lies_between_the_product_and_the_excitation(pinhole, power):
    confocal = {"microscope": "confocal", "excitation_nm": 450, "pinhole_au": pinhole}
    psf = blur_of(optics=DRY | confocal | {"voxel_um": [0.2, 0.2]}).psf
    expected = airy(psf.shape, 0.2, 0.45) * airy(psf.shape, 0.2, 0.5) ** power
    assert_close(psf / psf.max(), expected, 0.015)


def test_a_mismatch_of_index_lengthens_and_skews_the_focus():
    matched, deep = (
        blur_of(optics=OIL | {"voxel_um": [0.1, 0.08, 0.08], **fields})
        for fields in ({}, {"sample_index": 1.33, "depth_um": 10})
    )
    assert_close(matched.psf, matched.psf[::-1], 1e-6)
    # The paraxial width is 0.51 λ / NA. The field along the axis widens it.
    assert 1.05 < matched.findings.figures["psf_fwhm_x_um"] / (0.51 * 0.52 / 1.4) < 1.3
    assert deep.findings.figures["psf_fwhm_z"] > 1.3 * matched.findings.figures["psf_fwhm_z"]
    assert np.abs(deep.psf - deep.psf[::-1]).max() > 0.1 * deep.psf.max()


def test_a_vertical_section_has_the_axial_width():
    whole = blur_of(optics=OIL | {"voxel_um": [0.2, 0.1, 0.1]}).psf
    section = blur_of(optics=OIL | {"voxel_um": [0.2, 0.1], "vertical_section": True})
    assert_close(section.psf, whole.sum(axis=1))


def test_the_psf_that_was_used_is_a_result(random):
    optics = OIL | {"voxel_um": [0.1, 0.1]}
    operator = {"kind": "convolution", "optics": optics}
    result = invert(random.random((16, 16)), operator, estimator="analytic")
    assert_close(result["psf"], blur_of(optics=optics).psf, 1e-6)
    assert result.summary["psf_fwhm_x_um"] == pytest.approx(result.summary["psf_fwhm_x"] / 10)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"na": None}, "states na"),
        ({"immersion_index": 1.33}, "not below immersion_index"),
        ({"voxel_um": [0.001] * 2}, "in micrometres"),
    ],
)
def test_optics_that_cannot_be_are_refused(fields, words):
    with pytest.raises(InputError, match=words):
        blur_of(optics=OIL | {"voxel_um": [0.1, 0.1]} | fields)


def spot(shape, place, widths):
    axes = np.ix_(*map(np.arange, shape))
    return np.exp(
        -sum((a - p) ** 2 / (2 * w**2) for a, p, w in zip(axes, place, widths, strict=True))
    )


@pytest.mark.parametrize("widths", [(1.8, 1.4), (2.2, 1.5, 1.5)])
def test_beads_are_found_aligned_and_averaged(widths, random):
    shape = (31, 128, 128)[-len(widths) :]
    singles = [random.uniform(-2, 2, 3) + np.r_[15, y, x] for y in (22, 64) for x in (22, 64, 106)]
    clump_and_cut = [(15, 106, 40), (15, 106, 43.5), (15, 126.5, 90)]
    light = sum(
        random.uniform(700, 1000) * spot(shape, place[-len(widths) :], widths)
        for place in singles + clump_and_cut
    )
    recorded = random.poisson(light + 20) + 100.0
    recorded[..., 100, 110] = 4000  # A hot pixel.
    blur = blur_of(beads=recorded)
    assert blur.findings.figures["beads"] == len(singles)
    expected = spot(blur.psf.shape, blur.center, widths)
    assert_close(blur.psf, expected / expected.sum(), 0.04)
    for name, width in zip("xyz", widths[::-1], strict=False):
        assert blur.findings.figures[f"psf_fwhm_{name}"] == pytest.approx(2.355 * width, rel=0.04)


def test_a_field_with_no_usable_bead_is_refused(random):
    empty = random.normal(100, 3, (64, 64))
    with pytest.raises(InputError, match="no bright spot"):
        blur_of(beads=empty)
    with pytest.raises(InputError, match="saturated"):
        blur_of(beads=(empty + 9000 * spot(empty.shape, (30, 30), (2, 2))).clip(0, 4095))
