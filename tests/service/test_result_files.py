"""Results that are filled in their files."""

import sys

import numpy as np
import psutil
import pytest

from workers import result_files


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's mappings")
def test_released_pages_leave_the_process_and_keep_their_values(tmp_path, monkeypatch):
    def resident():
        maps = psutil.Process().memory_maps()
        return sum(one.rss for one in maps if one.path.endswith("/released.npy"))

    monkeypatch.setattr(result_files, "_RELEASE_SECONDS", 0)
    files = result_files.ResultFiles(tmp_path)
    expected = np.arange(1 << 22, dtype=np.float32).reshape(2048, 2048)
    values = files.allocate("released", expected.shape, np.float32)
    values[:, :1000] = expected[:, :1000]
    assert resident() >= expected.nbytes // 3
    files.release()
    assert resident() == 0
    values[:, 1000:] = expected[:, 1000:]
    values.flush()
    np.testing.assert_array_equal(np.load(tmp_path / "released.npy"), expected)
