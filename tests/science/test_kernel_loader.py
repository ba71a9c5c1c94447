import ctypes
import shutil

import pytest
import torch

from models.kernels.loader import compiled


def test_a_missing_compiler_is_no_error(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", str(tmp_path / "cc"))
    assert compiled.__wrapped__("joseph", torch.float32) is None


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_call_must_fit_the_signature_in_the_source():
    kernels, x = compiled("differences", torch.float32), torch.arange(4.0) ** 2
    grid, steps = torch.tensor([1, 1, 4, 0]), torch.empty(4)
    kernels.call("forward", 1, 1, grid, x, steps)
    assert steps.tolist() == [1, 3, 5, 0]
    with pytest.raises(TypeError, match="at least 5 arguments"):
        kernels.call("forward", 1, 1, grid, x)
    with pytest.raises(ctypes.ArgumentError):
        kernels.call("forward", 1.5, 1, grid, x, steps)
