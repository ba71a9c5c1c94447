"""Imaris, Olympus's formats, and OME-TIFF of several series."""

import numpy as np
import pytest
import tifffile

from tests.formats import olympus_samples, samples, vendor_samples

SERIES = np.random.default_rng(0).integers(1, 4000, (3, 2, 5, 10, 13)).astype(np.uint16)
equal = np.testing.assert_array_equal


def codes(file):
    return [warning["code"] for warning in file["warnings"]]


def stated(channel, *keys):
    return tuple(channel[key] for key in keys)


def test_imaris_is_read_without_its_padding(gateway):
    file = gateway.upload(vendor_samples.imaris(SERIES))
    equal(gateway.array(file), SERIES)
    whole, *volumes = file["arrays"]
    assert (whole["axes"], whole["spacing"]) == ("TCZYX", [3, 0, 0.75, 0.5, 0.25])
    keys = ("name", "color", "emission_nm", "na", "microscope")
    assert stated(whole["channels"][1], *keys) == ("dye 1", "#ffff00", 521, 1.4, "widefield")
    path = "DataSet/ResolutionLevel 0/TimePoint 2/Channel 1/Data"
    equal(gateway.array(file, path), SERIES[2, 1])
    assert stated(volumes[-1], "name", "axes", "channels") == (path, "ZYX", whole["channels"][1:])


def test_oib(gateway):
    file = gateway.upload(olympus_samples.oib(SERIES[0]))
    equal(gateway.array(file), SERIES[0])
    [array] = file["arrays"]
    assert (file["format"], array["axes"], array["spacing"]) == ("oib", "CZYX", [0, 0.4, 0.2, 0.1])
    keys = ("name", "color", "emission_nm", "na", "microscope", "pinhole_um")
    assert stated(array["channels"][1], *keys) == ("dye 1", "#ff8001", 570, 1.35, "confocal", 110)


def test_oir(gateway):
    file = gateway.upload(olympus_samples.oir(SERIES))
    equal(gateway.array(file), SERIES)
    [array] = file["arrays"]
    assert (array["axes"], array["spacing"]) == ("TCZYX", [2.5, 0, 0.4, 0.2, 0.1])
    assert (array["spacing_units"][-1], codes(file)) == ("µm", [])
    keys = ("name", "emission_nm", "excitation_nm", "na", "immersion_index")
    assert [stated(one, *keys) for one in array["channels"]] == [
        ("CH1", 520, 488, 1.3, 1.406),
        ("CH2", 590, 561, 1.3, 1.406),
    ]


@pytest.mark.parametrize(
    "content",
    [
        lambda: olympus_samples.oib(SERIES[0], missing=[(1, 4)]),
        lambda: olympus_samples.oir(SERIES[0], missing=[(0, 1, 4)]),
    ],
    ids=["oib", "oir"],
)
def test_a_plane_that_was_never_acquired_is_not_measured(gateway, content):
    file, expected = gateway.upload(content()), SERIES[0].astype("f4")
    expected[1, 4] = np.nan
    equal(gateway.array(file), expected)
    assert codes(file) == ["not_acquired"]


def test_an_oir_that_ends_before_its_last_plane_says_so(gateway):
    file = gateway.upload(olympus_samples.oir(SERIES[0, 0], missing=[(0, 0, 4)]))
    assert (file["shape"], codes(file)) == ([4, 10, 13], ["not_acquired"])


def test_an_ome_tiff_of_several_series_gives_the_first(gateway):
    def write(stream):
        with tifffile.TiffWriter(stream, ome=True) as tiff:
            for name, values in zip(("left", "right"), SERIES[0], strict=True):
                tiff.write(values, metadata={"axes": "ZYX", "Name": name})

    file = gateway.upload(samples.written(write))
    equal(gateway.array(file), SERIES[0, 0])
    for select in ("1", "right"):
        equal(gateway.array(file, select), SERIES[0, 1])
    assert codes(file) == ["several_series"]
    assert "'left', 'right'" in file["warnings"][0]["message"]
