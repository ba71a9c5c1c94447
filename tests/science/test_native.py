"""Sharing a kernel's range among threads."""

import shutil

import pytest
import torch

from models.kernels import loader

KERNEL = """
#include <stdint.h>
void mark(int64_t begin, int64_t end, float *out, float *firsts, int64_t a, int64_t b, int64_t c)
{
    for (int64_t i = begin; i < end; i++) out[i] += a + 10 * b + 100 * c, firsts[i] = begin;
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("openmp", [True, False])
@pytest.mark.parametrize(("work", "starts"), [(1, [0]), (1 << 30, [0, 3, 6])])
def test_each_index_is_done_once(work, starts, openmp, tmp_path, monkeypatch):
    (source := tmp_path / "mark.c").write_text(KERNEL)
    mark = loader.compiled(source, torch.float32).mark
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    if not openmp:
        monkeypatch.setattr(loader, "compiled", lambda *_, **__: None)
    out, firsts = torch.zeros(2, 10)
    loader.call_over(mark, 10, work, out, firsts, 1, 2, 3)
    assert out.tolist() == [321] * 10
    assert firsts.unique().tolist() == starts
