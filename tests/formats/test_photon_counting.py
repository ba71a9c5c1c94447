"""Decays from PicoQuant, Becker & Hickl and Horiba, with their time axes."""

import io
import struct
import zipfile

import numpy as np
import ptufile
import pytest
from sdtfile import sdtfile

import bpinn

COUNTS = np.random.default_rng(0).poisson(1.5, (3, 6, 7, 2, 40)).astype(np.uint16) + np.uint16(1)
equal = np.testing.assert_array_equal


def ptu(counts, width=1e-10):
    stream = io.BytesIO()
    ptufile.imwrite(
        stream, counts.copy(), (counts.shape[-1] + 0.5) * width, width, pixel_resolution=0.25
    )
    return stream.getvalue()


def sdt(*pictures, window=8e-9, zipped=False):
    info = b"*IDENTIFICATION\r\n  ID : \x04SPC Setup & Data File\x04\r\n*END\r\n\r\n"
    about = np.zeros(1, sdtfile.record_dtype(sdtfile.MEASURE_INFO, 512))
    about["scan_y"], about["scan_x"], about["adc_re"] = pictures[0].shape
    about["tac_r"], about["tac_g"] = 4 * window, 4
    about = about.tobytes().ljust(512, b"\0")
    first, blocks = 42 + len(info) + len(about), b""
    for picture in pictures:
        data = picture.astype("<u2").tobytes()
        if zipped:
            with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("data_block", data)
            data = packed.getvalue()
        start, kind = first + len(blocks) + 22, 0x61 | 0x1000 * zipped
        blocks += struct.pack("<2xIIHhII", start, start + len(data), kind, 0, 0, 2 * picture.size)
        blocks += data
    places = (15, 42, len(info), 0, 0, first, len(pictures), 0, 42 + len(info), 1, 512)
    return struct.pack("<hihiHihIihhHIHH", *places, 0x5555, 0, 0, 0x55AA) + info + about + blocks


def test_a_ptu_sums_its_frames(gateway):
    file = gateway.upload(ptu(COUNTS))
    equal(gateway.array(file), np.moveaxis(COUNTS.sum(0), 2, 0))
    equal(gateway.array(file, "decay"), COUNTS.sum((0, 1, 2)))
    picture = file["arrays"][0]
    assert (picture["axes"], picture["spacing_units"]) == ("CYXH", ["", "µm", "µm", "ns"])
    assert picture["spacing"] == pytest.approx([0, 0.25, 0.25, 0.1])
    assert [one["code"] for one in file["warnings"]] == ["photons_summed"]


def test_a_ptu_of_many_channels_is_binned(gateway):
    counts = np.random.default_rng(1).poisson(0.3, (4, 5, 700)).astype(np.uint16)
    counts[..., -1] = 1
    file = gateway.upload(ptu(counts, 1e-11))
    equal(gateway.array(file), counts[..., :699].reshape(4, 5, 233, 3).sum(-1))
    assert [one["spacing"][-1] for one in file["arrays"]] == pytest.approx([0.03, 0.01])


@pytest.mark.parametrize("zipped", [False, True])
def test_each_block_of_an_sdt(gateway, zipped):
    file = gateway.upload(sdt(COUNTS[0, :, :, 0], COUNTS[0, :, :, 1], zipped=zipped))
    equal(gateway.array(file), COUNTS[0, :, :, 0])
    equal(gateway.array(file, "1"), COUNTS[0, :, :, 1])
    assert file["arrays"][0]["axes"] == "YXH"
    assert file["arrays"][0]["spacing"] == pytest.approx([0, 0, 0.2])


@pytest.mark.parametrize("write", [ptu, sdt])
def test_a_file_that_is_cut_short_is_refused(write, tmp_path):
    (path := tmp_path / "decays").write_bytes(write(COUNTS[0, :, :, 0])[:-200])
    with pytest.raises(ValueError, match="cut short"):
        bpinn.invert(path, bpinn.Decay())


@pytest.mark.parametrize("write", [ptu, sdt])
def test_a_picture_of_decays_gives_lifetimes_in_nanoseconds(write, tmp_path):
    lifetimes = np.repeat([[1.0], [2.0]], 6, axis=1)
    curves = 300 * np.exp(-0.1 * np.arange(80) / lifetimes[..., None])
    counts = np.random.default_rng(2).poisson(curves).astype(np.uint16)
    (path := tmp_path / "decays").write_bytes(write(counts))
    result = bpinn.invert(path, bpinn.Decay())
    assert result["mean_lifetime"] == pytest.approx(lifetimes, rel=0.15)


@pytest.mark.filterwarnings("ignore::bpinn.ResultWarning")
def test_a_horiba_table_states_the_width_of_its_channels(gateway, tmp_path):
    counts = np.random.default_rng(3).poisson(5000 * np.exp(-np.arange(300) * 0.05 / 2.5))
    head = "Item name: Decay\n\nTime calibration: 5.0E-02ns/ch\n\nComment: \n\n\nChan\tData\n"
    path = tmp_path / "decay.txt"
    path.write_text(head + "".join(f"{n + 1}\t{count}\n" for n, count in enumerate(counts)))
    file = gateway.upload(path.read_bytes())
    equal(gateway.array(file), np.c_[1:301, counts])
    equal(gateway.array(file, "Data"), counts)
    result = bpinn.invert(path, bpinn.Decay())
    assert np.average(result["axis"], weights=result.mean) == pytest.approx(2.5, rel=0.05)
    in_channels = bpinn.invert(path, bpinn.Decay(lifetimes=np.geomspace(5, 500, 41)))
    assert np.average(in_channels["axis"], weights=in_channels.mean) == pytest.approx(50, rel=0.05)
