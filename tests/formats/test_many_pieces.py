"""Chunks, tiles and members take time however small they are, so they are counted first."""

import zipfile

import numpy as np
import pytest

from store.errors import TooLargeError
from store.formats.reading import identify
from store.formats.source import Limits, Source
from tests.formats import many_pieces, samples


@pytest.mark.parametrize("name", many_pieces.TOO_MANY)
def test_too_many_are_refused(gateway, name):
    content, code = many_pieces.TOO_MANY[name]
    gateway.refusal(content(), 413, code)


def test_a_zip_s_members_are_counted_before_they_are_listed(tmp_path, monkeypatch):
    (path := tmp_path / "upload").write_bytes(many_pieces.zip_members(11, ".tif"))
    monkeypatch.delattr(zipfile, "ZipFile")
    with pytest.raises(TooLargeError, match="BPINN_MAX_MEMBERS"):
        identify(Source(path, "", Limits(1000, 1000, 10, 10, 1), 1000))


def test_small_chunks_that_the_file_really_holds_are_read(strict_gateway):
    values = np.arange(400.0)
    content = samples.hdf5(lambda file: file.create_dataset("log", data=values, chunks=(1,)))
    np.testing.assert_array_equal(strict_gateway.read(content), values)
