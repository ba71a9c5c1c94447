"""Slices are stacked by where they lie, and padding is not a measurement."""

import numpy as np
import pydicom
import pytest

from tests.formats import samples

VOLUME = np.random.default_rng(0).integers(1, 900, (5, 4, 6)).astype(np.int16)
SHUFFLED = [3, 0, 4, 1, 2]
SAGITTAL = [0, 1, 0, 0, 0, -1]  # Its normal is -x.
equal = np.testing.assert_array_equal


def codes(file):
    return [warning["code"] for warning in file["warnings"]]


def one_slice(values, at, **elements):
    place = {"ImagePositionPatient": [-at, 7, 9], "ImageOrientationPatient": SAGITTAL}
    return samples.dicom(values, **{"SeriesInstanceUID": "1.2"} | place | elements)


def series(gateway, slices):
    return gateway.upload(samples.zipped({f"IM{n}": one for n, one in enumerate(slices)}))


@pytest.mark.parametrize("own_series", [False, True])
def test_slices_are_stacked_by_position(gateway, own_series):
    file = series(
        gateway,
        [
            one_slice(VOLUME[z], 2.5 * z, SeriesInstanceUID=f"1.{z * own_series}", InstanceNumber=n)
            for n, z in enumerate(SHUFFLED)
        ],
    )
    equal(gateway.array(file), VOLUME)
    equal(gateway.array(file, "IM0"), VOLUME[3])
    assert (file["arrays"][0]["spacing"][0], codes(file)) == (2.5, ["stacked_by_position"])


def test_slice_location_serves_where_there_is_no_position(gateway):
    file = series(gateway, [samples.dicom(VOLUME[z], SliceLocation=z - 2) for z in SHUFFLED])
    equal(gateway.array(file), VOLUME)


def test_slices_that_come_falling_stay_so(gateway):
    file = series(gateway, [one_slice(VOLUME[z], -2 * z) for z in range(5)])
    equal(gateway.array(file), VOLUME)
    assert (file["arrays"][0]["spacing"][0], codes(file)) == (2, [])


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [
        ({"EchoNumbers": 1, "EchoTime": 9}, {"EchoNumbers": 2, "EchoTime": 80}, "echo 2"),
        ({"EchoNumbers": 1, "EchoTime": 9}, {"EchoNumbers": 1, "EchoTime": 80}, "echo at 80 ms"),
        ({"ImageType": ["ORIGINAL", "M"]}, {"ImageType": ["ORIGINAL", "P"]}, "phase"),
        ({"TemporalPositionIdentifier": 1}, {"TemporalPositionIdentifier": 2}, "repeat 2"),
        ({}, {"SeriesInstanceUID": "1.3"}, "series 2"),
    ],
)
def test_two_volumes_in_one_zip_are_told_apart(gateway, first, second, name):
    pairs = [
        (one_slice(VOLUME[z], z, **first), one_slice(-VOLUME[z], z, **second)) for z in SHUFFLED
    ]
    file = series(gateway, [one for pair in pairs for one in pair])
    assert codes(file) == ["several_volumes"]
    assert repr(name) in file["warnings"][0]["message"]
    equal(gateway.array(file), [*VOLUME, *-VOLUME])
    equal(gateway.array(file, name), -VOLUME)
    described = [(array["axes"], array["spacing"][0]) for array in file["arrays"]]
    assert described == [("IYX", 0), ("ZYX", 1), ("ZYX", 1)]


def test_slices_at_one_position_run_along_time(gateway):
    for element, code in (("EchoTime", "several_contrasts"), ("TriggerTime", "stacked_by_time")):
        file = series(gateway, [one_slice(VOLUME[n], 0, **{element: 5 + 5 * n}) for n in SHUFFLED])
        equal(gateway.array(file), VOLUME)
        assert (file["arrays"][0]["axes"], codes(file)) == ("TYX", [code])


def test_a_missing_slice_and_a_tilted_gantry_are_named(gateway):
    file = series(gateway, [one_slice(VOLUME[z], z) for z in (0, 1, 3, 4)])
    assert (file["arrays"][0]["spacing"][0], codes(file)) == (0, ["uneven_slices"])
    tilted = [one_slice(VOLUME[z], 0, ImagePositionPatient=[-z, z, 0]) for z in range(3)]
    assert "45°" in series(gateway, tilted)["warnings"][0]["message"]


def test_the_frames_of_an_enhanced_file_are_stacked_by_position(gateway):
    def item(**elements):
        dataset = pydicom.Dataset()
        dataset.update(elements)
        return dataset

    frames = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[-3 * z, 0, 0])],
            PixelValueTransformationSequence=[item(RescaleSlope=1, RescaleIntercept=z)],
        )
        for z in SHUFFLED
    ]
    shared = [item(PlaneOrientationSequence=[item(ImageOrientationPatient=SAGITTAL)])]
    groups = {"PerFrameFunctionalGroupsSequence": frames, "SharedFunctionalGroupsSequence": shared}
    file = gateway.upload(samples.dicom(VOLUME[SHUFFLED], **groups))
    equal(gateway.array(file), VOLUME + np.arange(5)[:, None, None])
    assert file["arrays"][0]["spacing"][0] == 3


def padded(values, representation, *ends, **elements):
    tags = (0x00280120, 0x00280121)
    padding = {
        t: pydicom.DataElement(t, representation, e) for t, e in zip(tags, ends, strict=False)
    }
    header = pydicom.dcmread(samples.io.BytesIO(samples.dicom(values, **elements)))
    header.update(padding)
    return samples.written(header.save_as)


@pytest.mark.parametrize("ends", [("SS", -2000), ("US", 63536), ("SS", -1990, -2010)])
@pytest.mark.parametrize("offset", [0, -1024])
def test_padding_is_not_measured(gateway, ends, offset):
    outside = VOLUME < 200
    file = gateway.upload(padded(np.where(outside, -2000, VOLUME), *ends, RescaleIntercept=offset))
    equal(gateway.array(file), np.where(outside, np.nan, VOLUME + offset))
    equal(gateway.array(file, "filled:"), np.maximum(VOLUME, VOLUME[~outside].min()) + offset)
    assert codes(file) == ["padding"]


def test_padding_that_does_not_occur_changes_nothing(gateway):
    file = gateway.upload(padded(VOLUME, "SS", -2000))
    assert (file["dtype"], codes(file)) == ("int16", [])


def test_a_padded_slice_serves_as_a_truth(gateway):
    file = gateway.upload(padded(np.where(VOLUME < 200, -2000, VOLUME), "SS", -2000))
    request = {"truth": file["id"], "operator": {"kind": "identity"}}
    job = gateway.backend.jobs.get(gateway.http.post("/v1/simulations", json=request).json()["id"])
    truth = gateway.backend.jobs.request(job)["truth"]
    assert gateway.array(file, truth["select"]).min() == VOLUME[VOLUME >= 200].min()
