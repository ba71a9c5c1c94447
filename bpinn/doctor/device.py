"""Whether the device computes each operator rightly, and how fast it inverts."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from bpinn.doctor import Finding, Findings, examined
from models.kernels.loader import compiled
from models.operators.domain import Placement
from models.physics.operator import build_operator
from models.pipeline.inversion import invert
from models.runtime import choose_device, free_memory, has_fast_bfloat16, keep_freed_memory
from models.specs.arrays import Arrays
from models.specs.memory_source import MemorySource
from models.specs.plans.inversion import plan_inversion
from models.specs.plans.simulation import plan_simulation
from models.specs.requests import Inversion, Simulation

_SIDE, _TIMED_SIDE = 32, 256
# A GPU may multiply single-precision numbers with a mantissa of 10 bits.
_TOLERANCE = 2e-3
_KERNELS = {"differences": 2, "gridding": 2, "joseph": 1, "real_fft": 16, "slabs": 8, "winograd": 1}
"""With a number of lanes that each can be compiled for."""
_BLUR = {"kind": "convolution", "psf": "psf"}
_MASK = {"kind": "mask", "mask": "mask"}
_SCAN = {"kind": "tomography", "angles_deg": list(range(0, 180, 9))}
_OWN_TRUTHS = ("channels", "cone_beam", "decay")
OPERATORS: dict[str, dict[str, Any]] = {
    "identity": {"kind": "identity"},
    "convolution": _BLUR,
    "mask": _MASK,
    "tomography": _SCAN,
    "cone_beam": _SCAN | {"beam": "cone", "source_to_axis": 80, "source_to_detector": 100},
    "non_cartesian": {"kind": "fourier", "trajectory": "trajectory", "size": _SIDE},
    "abel": {"kind": "abel"},
    "decay": {"kind": "decay", "times": list(range(50)), "lifetimes": list(range(1, _SIDE + 1))},
    "fourier": {"kind": "fourier", "mask": "mask"},
    "matrix": {"kind": "matrix", "matrix": "matrix", "shape": [_SIDE, _SIDE]},
    "chain": {"kind": "chain", "operators": [_MASK, _BLUR]},
    "channels": {"kind": "channels", "operators": [_BLUR, _BLUR | {"center": [1, 1]}]},
}


def _examples() -> MemorySource:
    random = np.random.default_rng(0)
    blocks = np.kron(random.random((_TIMED_SIDE // 16,) * 2), np.ones((16, 16)))
    arrays = {
        "scene": random.random((_SIDE, _SIDE)),
        "channels": random.random((2, _SIDE, _SIDE)),
        "cone_beam": random.random((8, _SIDE, _SIDE)),
        "decay": random.random(_SIDE),
        "psf": random.random((5, 5)),
        "mask": random.integers(0, 2, (_SIDE, _SIDE)),
        "matrix": random.random((50, _SIDE**2)),
        "trajectory": random.random((200, 2)) - 0.5,
        "noisy": blocks + random.normal(0, 0.05, blocks.shape),
    }
    return MemorySource(arrays, {"channels": "CYX"})


def findings(name: str) -> Findings:
    yield (found := examined("device", lambda: _described(choose_device(name))))
    yield examined("kernels", _kernels)
    if found.is_fault:
        return
    device, arrays = choose_device(name), Arrays(_examples())
    if name == "auto" and device.type == "cpu" and torch.cuda.is_available():
        yield Finding("GPU", "torch sees one, but it fails a trial; see above", is_fault=True)
    for kind, operator in OPERATORS.items():
        truth = kind if kind in _OWN_TRUTHS else "scene"
        request = Simulation.model_validate({"truth": truth, "operator": operator})
        yield examined(kind, partial(_compared, request, arrays, device))
    yield examined("speed", partial(_speed, arrays, device))


def _described(device: torch.device) -> str:
    what = f"{torch.get_num_threads()} threads"
    if device.type == "cuda":
        what = f"{torch.cuda.get_device_name(device)}, CUDA {torch.version.cuda}"
    bfloat16 = "with" if has_fast_bfloat16(device) else "no"
    return f"{device} ({what}), {free_memory(device) / 1e9:.1f} GB free, {bfloat16} fast bfloat16"


def _kernels() -> str:
    lacking = [name for name, lanes in _KERNELS.items() if not compiled(name, torch.float32, lanes)]
    if lacking:
        return f"not compiled, so slower: {', '.join(lacking)}. Install GCC, or set CC"
    return f"compiled: {', '.join(_KERNELS)}"


def _compared(request: Simulation, arrays: Arrays, device: torch.device) -> str:
    """H and its adjoint in single precision on the device, against double on the processor."""
    plan = plan_simulation(request, arrays)
    exact, tried = (
        build_operator(plan.truth.instrument, plan.data_layout.slice_shape, placement)
        for placement in (Placement(torch.float64), Placement(torch.float32, device))
    )
    f = exact.domain.zeros(1).normal_(generator=torch.Generator().manual_seed(0))
    back = exact.adjoint(g := exact.forward(f))

    def error(
        apply: Callable[[torch.Tensor], torch.Tensor], x: torch.Tensor, y: torch.Tensor
    ) -> float:
        return float((apply(tried.placement.tensor(x)).cpu() - y).norm() / y.norm())

    errors = error(tried.forward, f, g), error(tried.adjoint, g, back)
    text = "forward {:.0e}, adjoint {:.0e} from the processor in double precision".format(*errors)
    if not all(one < _TOLERANCE for one in errors):
        raise ArithmeticError(f"{text}; over {_TOLERANCE:.0e} is wrong")
    return text


def _speed(arrays: Arrays, device: torch.device) -> str:
    keep_freed_memory()
    request = {"measurement": "noisy", "operator": _BLUR, "prior": {"kind": "tv", "gamma": 10}}
    request["noise"] = {"kind": "gaussian", "std": 0.05}
    plan = plan_inversion(Inversion.model_validate(request), arrays, None)
    for _ in range(2):  # The first compiles kernels and makes plans.
        started = time.perf_counter()
        invert(plan, device, lambda *_: None)
    seconds = time.perf_counter() - started
    return (
        f"{seconds:.2f} s to deblur {_TIMED_SIDE}x{_TIMED_SIDE} pixels by TV, with a given weight"
    )
