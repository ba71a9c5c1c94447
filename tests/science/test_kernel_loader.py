import ctypes
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from models.kernels import disk_cache, loader
from models.kernels.loader import compiled

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
SOURCE = "#include <stdint.h>\nint64_t answer(int64_t x) { return x * LANES + %d; }\n"


class Workshop:
    """A kernel of one line, a cache of its own, and a compiler that counts its runs."""

    def __init__(self, folder, monkeypatch):
        self.cache, self.source = folder / "cache", folder / "tiny.c"
        self.compiler, self.processor, self._log = folder / "cc", folder / "cpuinfo", folder / "log"
        self.source.write_text(SOURCE % 1)
        self.compiler.write_text(f'#!/bin/sh\necho >> "{self._log}"\nexec cc "$@"\n')
        self.compiler.chmod(0o700)
        self.processor.write_text("flags\t: sse2 avx2\ncpu MHz\t: 2000\n")
        monkeypatch.setenv("CC", str(self.compiler))
        monkeypatch.setenv("BPINN_KERNEL_CACHE", str(self.cache))
        monkeypatch.setattr(loader, "__file__", str(folder / "loader.py"))
        monkeypatch.setattr(loader, "_CPU_INFO", self.processor)

    def start(self, lanes=1):
        """What a new process computes, and whether it had to compile."""
        self._log.unlink(missing_ok=True)
        kernels = compiled.__wrapped__("tiny", torch.float32, lanes)
        return kernels.call("answer", 10), self._log.exists()

    @property
    def entry(self):
        (only,) = self.cache.iterdir()
        return only


@pytest.fixture
def workshop(tmp_path, monkeypatch):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    return Workshop(tmp_path, monkeypatch)


def test_a_missing_compiler_is_no_error(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", str(tmp_path / "cc"))
    assert compiled.__wrapped__("joseph", torch.float32) is None


@needs_compiler
def test_a_call_must_fit_the_signature_in_the_source():
    kernels, x = compiled("differences", torch.float32), torch.arange(4.0) ** 2
    grid, steps = torch.tensor([1, 1, 4, 0]), torch.empty(4)
    kernels.call("forward", 1, 1, grid, x, steps)
    assert steps.tolist() == [1, 3, 5, 0]
    with pytest.raises(TypeError, match="at least 5 arguments"):
        kernels.call("forward", 1, 1, grid, x)
    with pytest.raises(ctypes.ArgumentError):
        kernels.call("forward", 1.5, 1, grid, x, steps)


def test_a_warm_start_runs_no_compiler(workshop):
    assert workshop.start() == (11, True)
    workshop.processor.write_text("flags\t: sse2 avx2\ncpu MHz\t: 3100\n")
    assert workshop.start() == (11, False)


def test_whatever_shapes_the_library_has_its_own_entry(workshop):
    workshop.start()
    assert workshop.start(lanes=2) == (21, True)
    workshop.source.write_text(SOURCE % 5)
    assert workshop.start() == (15, True)
    workshop.compiler.write_text(workshop.compiler.read_text() + "# The next version\n")
    assert workshop.start() == (15, True)
    workshop.processor.write_text("flags\t: sse2\n")
    assert workshop.start() == (15, True)
    assert len(list(workshop.cache.iterdir())) == 5


def test_machines_that_hide_their_processor_share_nothing(workshop, monkeypatch):
    workshop.processor.unlink()
    assert [workshop.start(), workshop.start()] == [(11, True), (11, False)]
    monkeypatch.setattr("platform.node", lambda: "another-node")
    assert workshop.start() == (11, True)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:1000], lambda b: b[:4096] + bytes(len(b) - 4096)],
    ids=["empty", "cut short", "zeroed"],
)
def test_a_damaged_entry_is_rebuilt(workshop, damage):
    workshop.start()
    workshop.entry.write_bytes(damage(workshop.entry.read_bytes()))
    assert [workshop.start(), workshop.start()] == [(11, True), (11, False)]


def test_a_whole_entry_that_does_not_load_is_rebuilt(workshop):
    workshop.start()
    disk_cache.write(workshop.entry.name, b"for another system")
    assert [workshop.start(), workshop.start()] == [(11, True), (11, False)]


def test_entries_are_private_and_those_of_others_are_not_run(workshop, monkeypatch):
    workshop.start()
    assert (workshop.cache.stat().st_mode | workshop.entry.stat().st_mode) & 0o077 == 0
    workshop.entry.chmod(0o666)
    assert [workshop.start(), workshop.start()] == [(11, True), (11, False)]
    monkeypatch.setattr(os, "geteuid", lambda: workshop.entry.stat().st_uid + 1)
    assert workshop.start() == (11, True)


def test_a_folder_that_cannot_be_written_only_costs_time(workshop):
    workshop.cache.touch()
    assert [workshop.start(), workshop.start()] == [(11, True), (11, True)]


def test_readers_beside_writers_always_find_a_whole_entry(workshop):
    versions = [bytes([value]) * 200_000 for value in range(4)]

    def rewrite_and_read(version):
        disk_cache.write("entry", version)
        return disk_cache.read("entry")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(rewrite_and_read, versions * 25)) <= set(versions)
    assert workshop.entry.name == "entry"
