"""What an operator leaves out comes from the measurement's file, and the reply says so."""

import h5py
import numpy as np
import pytest

from models.common.errors import InputError
from tests.formats import samples, vendor_samples
from tests.formats.planning import planned, submitted
from tests.service.calls import answer, refusal

FRAMES = np.random.default_rng(0).integers(400, 900, (12, 6, 20)).astype("u2")
ANGLES = np.arange(12) * 30.0
SCAN = {"kind": "tomography", "center": 9.5}


def stack(gateway, emissions):
    metadata = {"axes": "CZYX", "Channel": {"EmissionWavelength": emissions}}
    metadata |= {"PhysicalSizeZ": 0.5, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    return gateway.upload(samples.tiff(FRAMES.reshape(2, 6, 6, 20), ome=True, metadata=metadata))


def test_a_saved_operator_takes_each_channel_s_optics_from_each_file(gateway):
    operator = {"kind": "convolution", "optics": {"na": 0.8}}
    answer(gateway.http.post("/v1/operators", json={"name": "lens", "operator": operator}), 201)
    for emissions in ([450.0, 675.0], [500.0, 600.0]):
        plan, said = planned(gateway, stack(gateway, emissions), "lens")
        first, second = (
            part.findings.figures["psf_fwhm_z"] for part in plan.measurement.instrument.parts
        )
        assert second / first == pytest.approx(emissions[1] / emissions[0], rel=0.06)
        assert f"emission_nm {emissions[1]:g}, voxel_um [0.5, 0.2, 0.2]" in said[1]


def test_what_neither_states_is_asked_for(gateway):
    reply = submitted(
        gateway, stack(gateway, [450.0, 675.0]), {"kind": "convolution", "optics": {}}
    )
    assert "states na" in refusal(reply, 422, "optics_needed")
    reply = submitted(gateway, gateway.upload(samples.tiff(FRAMES)), SCAN)
    assert "states no angles" in refusal(reply, 422, "invalid_request")


def test_a_txrm_gives_the_whole_cone(gateway):
    lengths = {"StoRADistance": -2, "DtoRADistance": 6, "PixelSize": 50}
    flat = np.full((6, 20), 1000)
    file = gateway.upload(vendor_samples.xradia(FRAMES, ANGLES, flat, **lengths))
    plan, said = planned(gateway, file, SCAN | {"check_geometry": False})
    scan = plan.measurement.instrument
    assert (scan.fan, scan.unit, plan.result_layout.shape) == ((2, 8), "mm", (6, 20, 20))
    assert (scan.pixel_size, scan.row_spacing) == pytest.approx((0.05, 0.2))
    np.testing.assert_allclose(
        scan.for_slice(0).recording.prepare(FRAMES * 1.0), -np.log(FRAMES / 1000)
    )
    assert "beam cone" in said[0]


def test_a_scan_s_counts_with_no_flat_are_still_counts(gateway):
    plan, said = planned(gateway, gateway.upload(vendor_samples.xradia(FRAMES, ANGLES)), SCAN)
    assert np.median(plan.measurement.instrument.flat) == pytest.approx(650, rel=0.05)
    assert said[1].startswith("flat_estimated")


def test_an_image_key_parts_views_from_flats_and_darks(gateway):
    def fill(file):
        detector = file.create_group("entry/instrument/detector")
        detector["data"] = np.concatenate([FRAMES[:1] * 0 + 100, FRAMES, FRAMES[:2] * 0 + 1100])
        detector["image_key"] = [2] + [0] * 12 + [1, 1]
        file["entry/data/data"] = h5py.SoftLink(detector["data"].name)
        file["entry/sample/rotation_angle"] = np.r_[0, ANGLES, 0, 0]
        file["entry/sample/rotation_angle"].attrs["units"] = "degree"

    plan, said = planned(gateway, gateway.upload(samples.hdf5(fill)), SCAN)
    scan = plan.measurement.instrument
    np.testing.assert_allclose(np.degrees(scan.angles), ANGLES)
    sinogram = scan.for_slice(3).recording.prepare(plan.measurement[3] * 1.0)
    np.testing.assert_allclose(sinogram, -np.log((FRAMES[:, 3] - 100) / 1000), atol=1e-12)
    assert said[0].startswith("taken_from_file")


@pytest.mark.parametrize(
    ("select", "columns"),
    [("*", [1, 2, 3]), (["c", "a"], [3, 1]), ("a-b", [1, 2]), ("b, c", [2, 3])],
)
def test_several_columns_are_a_stack_on_the_table_s_axis(gateway, select, columns):
    times = np.arange(40) / 4
    table = np.column_stack([times, *(np.exp(-times / n) for n in (1, 2, 3))]).round(6)
    text = "time [ms],a,b,c\n" + "".join(",".join(map(str, row)) + "\n" for row in table)
    plan, _ = planned(gateway, gateway.upload(text.encode()), {"kind": "decay"}, select)
    decay = plan.measurement.instrument
    np.testing.assert_array_equal(
        [plan.measurement[n] for n in range(len(columns))], table.T[columns]
    )
    np.testing.assert_array_equal(decay.times, times)
    assert (decay.grid.axis.heading, plan.bounds.low) == ("lifetime [ms]", 0)


def test_an_axis_that_nobody_asked_for_and_that_cannot_be_found_is_the_middle(gateway):
    file = gateway.upload(vendor_samples.xradia(FRAMES, ANGLES / 20, FRAMES[0] * 0 + 1000))
    plan, said = planned(gateway, file, {"kind": "tomography"})
    assert plan.measurement.instrument.center == 9.5
    assert said[1].startswith("axis_unsure")
    with pytest.raises(InputError) as refused:
        planned(gateway, file, SCAN | {"center": "auto"})
    assert refused.value.code == "axis_not_found"


def test_optics_in_depth_for_a_single_plane_are_named(gateway):
    optics = {"na": 0.8, "emission_nm": 500, "voxel_um": [2, 0.5, 0.5]}
    file = gateway.upload(samples.tiff(FRAMES[0]))
    reply = submitted(gateway, file, {"kind": "convolution", "optics": optics})
    assert "voxel_um as [y, x]" in refusal(reply, 422, "shape_mismatch")


def decay_table(times, blank):
    cells = ["" if row in blank else f"{time:.6g}" for row, time in enumerate(times)]
    rows = (f"{cell},{np.exp(-time):.6f},1\n" for cell, time in zip(cells, times, strict=True))
    return f"time [ms],a,b\n{''.join(rows)}".encode()


@pytest.mark.parametrize("select", [None, "a", "a,b"])
@pytest.mark.parametrize("blank", [[7], [0, 39]])
def test_even_steps_place_a_sample_whose_time_is_blank(gateway, blank, select):
    times = np.arange(1, 41) / 4
    plan, _ = planned(gateway, gateway.upload(decay_table(times, blank)), {"kind": "decay"}, select)
    np.testing.assert_allclose(plan.measurement.instrument.times, times)
    np.testing.assert_allclose(plan.measurement[0], np.exp(-times), atol=1e-6)


@pytest.mark.parametrize("select", [None, "a", "a,b"])
def test_among_uneven_times_a_sample_with_none_is_not_measured(gateway, select):
    times = np.geomspace(0.01, 10, 40)
    plan, _ = planned(gateway, gateway.upload(decay_table(times, [7])), {"kind": "decay"}, select)
    assert np.flatnonzero(np.isnan(plan.measurement[0])).tolist() == [7]
    known = np.delete(plan.measurement.instrument.times, 7)
    np.testing.assert_allclose(known, np.delete(times, 7), rtol=1e-5)


def test_a_falling_axis_may_have_a_blank_too(gateway):
    times = np.arange(40.0, 0, -1)
    file = gateway.upload(decay_table(times, [7]))
    np.testing.assert_array_equal(gateway.backend.files.positions(file["id"], None)[0], times)
