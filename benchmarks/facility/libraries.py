"""The PSF model and the non-uniform FFT, beside other libraries."""

import time
from collections.abc import Iterator

import numpy as np
import torch

from benchmarks.facility.bench import Bench
from benchmarks.facility.scenes import radial
from benchmarks.harness import report
from benchmarks.timing import Array, seconds
from models.operators.domain import Placement
from models.physics.non_cartesian.instrument import NonCartesianInstrument
from models.physics.operator import build_operator
from models.specs.operators.optics import Optics

_OBJECTIVES = {
    "water, NA 1.2": (1.2, 1.333, 1.333, 0),
    "oil, NA 1.45": (1.45, 1.515, 1.515, 0),
    "oil into water, NA 1.3, 5 µm deep": (1.3, 1.515, 1.333, 5),
}


def psf(bench: Bench) -> Iterator[bool]:
    for name, (na, immersion, sample, depth) in _OBJECTIVES.items():
        lens = {"na": na, "immersion_index": immersion, "sample_index": sample, "depth_um": depth}
        optics = Optics.model_validate(lens | {"emission_nm": 520, "voxel_um": [0.1, 0.04, 0.04]})
        whole = optics.resolve(1, "optics")[0].psf()
        core = whole[tuple(slice(n // 2 - 15, n // 2 + 16) for n in whole.shape)]
        found = bench.peer("instruments.psf_gap", psf=core, dz=0.1, dxy=0.04, wvl=0.52, **lens)
        yield report(f"PSF, {name}: worst gap / peak", found["gap"], high=0.05)


def nufft(bench: Bench) -> Iterator[bool]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    directions = np.random.default_rng(0).standard_normal((2000, 1, 3))
    ball = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    yield _timed(bench, (256, 256), radial(402, 512), 1)
    yield _timed(bench, (256, 256), radial(100, 512), 8)
    yield _timed(bench, (64, 64, 64), ball * np.linspace(-0.5, 0.5, 128)[:, None], 1)
    torch.set_num_threads(threads)


def _timed(bench: Bench, size: tuple[int, ...], trajectory: Array, count: int) -> bool:
    instrument = NonCartesianInstrument(trajectory, size)
    operator = build_operator(instrument, trajectory.shape[:-1], Placement())
    scenes = torch.randn(count, *size, dtype=torch.complex64)
    own = seconds(lambda: operator.adjoint(operator.forward(scenes)), clock=time.process_time)
    samples = operator.forward(scenes).flatten(1).numpy()
    peer = bench.peer(
        "instruments.nufft", scenes=scenes.numpy(), trajectory=trajectory, samples=samples
    )
    label = f"NUFFT, {count} of {'x'.join(map(str, size))}"
    agrees = report(f"{label}: gap to finufft", peer["gap"], high=2e-5)
    return report(f"{label}: time over finufft's", own / peer["seconds"], high=1.5) and agrees
