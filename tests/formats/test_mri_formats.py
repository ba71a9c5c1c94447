"""ISMRMRD and BART."""

import h5py
import numpy as np
import pytest

from tests.formats import samples, vendor_samples

RNG = np.random.default_rng(0)
KSPACE = (RNG.normal(size=(2, 3, 8, 12, 2)) @ [1, 1j]).astype("c8")  # Slice, coil, line, sample.
NOISE, CALIBRATION, REVERSED, NAVIGATOR = (1 << flag - 1 for flag in (19, 20, 22, 23))
_COUNTERS = "kspace_encode_step_1 kspace_encode_step_2 average slice contrast phase repetition set"
_SIZES = "number_of_samples active_channels discard_pre discard_post center_sample"
_HEAD = [("flags", "<u8"), ("idx", [(name, "<u2") for name in _COUNTERS.split()])]
_HEAD += [(n, "<u2") for n in (*_SIZES.split(), "encoding_space_ref", "trajectory_dimensions")]
equal = np.testing.assert_array_equal


def readout(values, line=0, path=(), **fields):
    """`values` is (coil, sample)."""
    head = np.zeros((), _HEAD)
    head["active_channels"], head["number_of_samples"] = values.shape
    head["trajectory_dimensions"] = np.shape(path)[-1]
    for name, value in ({"center_sample": 6, "kspace_encode_step_1": line} | fields).items():
        (head["idx"] if name in _COUNTERS.split() else head)[name] = value
    return head, np.ravel(path).astype("f4"), values.ravel().view("f4")


def ismrmrd(readouts, centre=4, depth=1, more="<trajectory>cartesian</trajectory>"):
    def fill(file):
        file["dataset/xml"] = [
            '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding><encodedSpace>'
            f"<matrixSize><x>12</x><y>8</y><z>{depth}</z></matrixSize></encodedSpace>"
            f"<encodingLimits><kspace_encoding_step_1><center>{centre}</center>"
            f"</kspace_encoding_step_1></encodingLimits>{more}</encoding></ismrmrdHeader>"
        ]
        floats = h5py.vlen_dtype("f4")
        file["dataset/data"] = np.array(
            readouts, [("head", _HEAD), ("traj", floats), ("data", floats)]
        )

    return samples.hdf5(fill)


def test_readouts_go_to_their_places_and_the_others_are_left_out(gateway):
    readouts = [readout(KSPACE[0, :, 0] * 9, flags=flag) for flag in (NOISE, NAVIGATOR)]
    for line in (5, 0, 3, 4):
        for index, lines in enumerate(KSPACE):
            for average, error in enumerate((1, -1)):
                readouts.append(readout(lines[:, line] + error, line, slice=index, average=average))
    file = gateway.upload(ismrmrd(readouts))
    sampled = np.isin(np.arange(8), (0, 3, 4, 5))[:, None]
    np.testing.assert_allclose(gateway.array(file), KSPACE * sampled, atol=1e-6)
    equal(gateway.array(file, "noise"), KSPACE[0, :, 0] * 9)
    assert "slice, coil, line, sample" in file["warnings"][0]["message"]


def test_a_partial_echo_and_partial_fourier_are_centred(gateway):
    """The first two lines and three samples were not taken, and one more sample is discarded."""
    readouts = [
        readout(KSPACE[0, :, line, 3:], line - 2, center_sample=3, discard_pre=1)
        for line in range(2, 8)
    ]
    expected = np.zeros_like(KSPACE[0])
    expected[:, 2:, 4:] = KSPACE[0, :, 2:, 4:]
    equal(gateway.read(ismrmrd(readouts, centre=2)), expected)


def test_partitions_reversed_lines_and_a_calibration_scan_of_its_own(gateway):
    readouts = [
        readout(KSPACE[z, :, y, :: (-1) ** y], y, kspace_encode_step_2=z, flags=REVERSED * (y % 2))
        for z, y in np.ndindex(2, 8)
    ]
    readouts.append(readout(KSPACE[0, :, 0], 4, flags=CALIBRATION))
    mode = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    file = gateway.upload(ismrmrd(readouts, depth=2, more=mode))
    equal(gateway.array(file), KSPACE.swapaxes(0, 1))
    equal(gateway.array(file, "calibration")[:, 0, 4], KSPACE[0, :, 0])


def test_spokes_come_with_their_trajectory_in_the_picture_s_order(gateway):
    path = RNG.uniform(-0.5, 0.5, (8, 12, 3)).astype("f4")  # kx, ky and a density weight.
    readouts = [readout(KSPACE[0, :, n], n, path[n]) for n in range(8)]
    file = gateway.upload(ismrmrd(readouts, more="<trajectory>radial</trajectory>"))
    equal(gateway.array(file), KSPACE[0])
    equal(gateway.array(file, "trajectory"), path[..., [1, 0]])


def test_bart_s_coils_come_before_k_space(gateway):
    file = gateway.upload(vendor_samples.bart(ksp=KSPACE[0].T[:, :, None]))
    equal(gateway.array(file), KSPACE[0])


def test_a_bart_trajectory_is_real_and_in_the_picture_s_order(gateway):
    path = RNG.normal(size=(3, 12, 8)).astype("f4") * [[[1]], [[1]], [[0]]]
    file = gateway.upload(vendor_samples.bart(ksp=KSPACE[0].T[None], traj=path))
    equal(gateway.array(file, "ksp"), KSPACE[0])
    equal(gateway.array(file, "traj"), np.stack([path[1].T, path[0].T], axis=-1))


@pytest.mark.parametrize(
    ("members", "code", "words"),
    [
        (None, "external_reference", "zip the .hdr with its .cfl"),
        ({}, "external_reference", "lacks 'a.cfl'"),
        ({"a.cfl": bytes(40)}, "unreadable_file", "cut short"),
        ({"a.cfl": bytes(56)}, "unreadable_file", "longer than its header"),
    ],
)
def test_a_bart_header_needs_its_own_values(gateway, members, code, words):
    header = b"# Dimensions\n2 3 1 1\n"
    content = header if members is None else samples.zipped({"a.hdr": header} | members)
    assert words in gateway.refusal(content, 422, code)
