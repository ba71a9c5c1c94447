"""Seeded properties of every format: what was written is read, and damage is refused."""

import zlib
from functools import cache

import numpy as np
import pytest

from store.errors import FormatError
from store.formats.packing import dense
from store.formats.reading import decode
from store.formats.selection import largest
from store.formats.source import Source
from tests.formats import samples
from tests.formats.kinds import KINDS
from tests.formats.samples import random_array

# A table that is cut between two rows is a shorter table.
_BINARY = [name for name in KINDS if name not in ("text", "lvm")]


def seeded(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


@pytest.fixture
def read_here(gateway, tmp_path):
    """In this process, which spares a fork and two requests."""

    def read(content):
        (path := tmp_path / "upload").write_bytes(content)
        source = Source(path, "", gateway.backend.settings.file_limits, len(content))
        return np.array(dense(tmp_path, largest(decode(source, tmp_path)["arrays"])))

    return read


@cache
def fixture_file(name):
    if name == "jpeg":
        return samples.pillow(seeded(name).integers(0, 255, (64, 64), np.uint8), "JPEG")
    return KINDS[name].write(random_array(seeded(name), KINDS[name], 56, 64))


@pytest.mark.parametrize("name", KINDS)
def test_what_was_written_is_read(gateway, read_here, name):
    rng, kind = seeded(name), KINDS[name]

    def uploaded(content):
        file = gateway.upload(content, "misleading.jpg")
        assert (file["format"], file["shape"]) == (kind.format, list(values.shape))
        return gateway.array(file)

    for reader in (uploaded, read_here, read_here, read_here):
        values = random_array(rng, kind)
        read = reader(kind.write(values))
        assert read.shape == values.shape
        np.testing.assert_array_equal(read, values)
        assert kind.format in ("text", "lvm", "xlsx") or read.dtype.name == values.dtype.name


def test_jpeg_is_read_to_within_its_loss(gateway):
    ramp = np.add.outer(np.arange(40), 3 * np.arange(56)).astype(np.uint8)
    colour = np.stack([ramp, ramp // 2, 255 - ramp], axis=-1)
    for values in (ramp, colour):
        read = gateway.read(samples.pillow(values, "JPEG", quality=98, subsampling=0))
        np.testing.assert_allclose(read.astype(int), values, atol=4)


@pytest.mark.parametrize("name", [*_BINARY, "jpeg"])
@pytest.mark.filterwarnings("ignore")  # Libraries remark on the damage too.
def test_a_truncated_file_is_refused(gateway, read_here, name):
    content = fixture_file(name)
    for length in (40, len(content) // 3):
        with pytest.raises(FormatError):
            read_here(content[:length])
    reply = gateway.post(content[: len(content) * 3 // 4])
    assert reply.status_code == 422, reply.text
    assert not gateway.leftovers()


@pytest.mark.parametrize(("name", "end"), [("tiff ome", -9), ("png", -2), ("pgm", 16), ("mrc", 1)])
def test_a_cut_that_leaves_something_readable_is_refused(gateway, name, end):
    assert gateway.post(fixture_file(name)[:end]).status_code == 422


def test_a_damaged_ome_description_gets_a_warning(gateway):
    file = gateway.upload(fixture_file("tiff ome").replace(b"</Pixels>", b"</Pixel?>"))
    assert [warning["code"] for warning in file["warnings"]] == ["axes_unknown"]


@pytest.mark.parametrize("name", [*KINDS, "jpeg"])
def test_damage_never_fails_the_service(gateway, name):
    """Without a checksum, a changed sample is just another sample, so some of these read."""
    rng, content = seeded(name), fixture_file(name)
    for reach in (64, 600, len(content)):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[rng.integers(0, min(reach, len(content)), 6)] = rng.integers(0, 256, 6)
        reply = gateway.post(damaged.tobytes())
        assert reply.status_code in (201, 413, 422), reply.text
        if reply.status_code == 201:
            first = reply.json()["arrays"][0]
            assert list(gateway.array(reply.json(), first["name"]).shape) == first["shape"]


@pytest.mark.parametrize(
    "name", ["png", "npz", "zip", "mat7", "nifti gzip", "text gzip", "npy bzip2", "nifti xz"]
)
def test_a_checksum_catches_one_changed_byte(gateway, name):
    damaged = bytearray(fixture_file(name))
    damaged[len(damaged) * 2 // 5] ^= 0x10
    gateway.refusal(bytes(damaged), 422, "unreadable_file")
