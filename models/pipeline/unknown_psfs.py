"""Complete a plan whose PSF is `auto`. All slices that it blurs share one fit."""

import hashlib
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from models.calibration.psf.blind import found_blur, is_unknown
from models.calibration.trials import Trials
from models.common.shapes import Shape, Window
from models.estimators.excerpt import covering_windows, typical_windows
from models.estimators.problem import DataTerm
from models.operators.domain import Placement
from models.physics.instrument import Instrument
from models.pipeline.data_terms import read_term
from models.specs.plans.inversion import InversionPlan

_MOST_SLICES, _MOST_KEPT = 4, 16
_SIDES = {1: (1 << 14,), 2: (512, 512), 3: (48, 128, 128)}
_kept: dict[bytes, Instrument] = {}
"""For the samples and regions that are asked of a result later."""


def with_found_psfs(plan: InversionPlan, device: torch.device) -> InversionPlan:
    instrument = plan.measurement.instrument
    if not any(map(is_unknown, instrument.blocks)):
        return plan
    trials = Trials(plan.bounds, Placement(device=device), False, lambda: None)
    found = instrument.map_blocks(lambda one: _found(plan, one, trials) if is_unknown(one) else one)
    pairs = zip(instrument.blocks, found.blocks, strict=True)
    said = [new.notices[len(old.notices) :] for old, new in pairs]
    notices = [
        replace(notice, message=f"Channel {channel}: " * (len(said) > 1) + notice.message)
        for channel, own in enumerate(said)
        for notice in own
    ]
    return replace(_with_instrument(plan, found), found=tuple(notices))


def _found(plan: InversionPlan, blur: Instrument, trials: Trials) -> Instrument:
    stack = plan.measurement
    own = [n for n in range(stack.layout.count) if stack.instrument.for_slice(n) is blur]
    spread = (np.arange(_MOST_SLICES) + 0.5) * len(own) / _MOST_SLICES
    parts = {index: _window(plan, index) for index in (own[int(at)] for at in spread)}
    request, digest = plan.request, hashlib.sha256(repr(replace(blur, notices=())).encode())
    digest.update(repr((request.noise, request.baseline, plan.bounds, blur.margins)).encode())
    for index, window in parts.items():
        part = np.ascontiguousarray(stack[index][window])
        digest.update(repr((part.shape, part.dtype)).encode() + part.tobytes())
    if (key := digest.digest()) not in _kept:
        if len(_kept) >= _MOST_KEPT:
            del _kept[next(iter(_kept))]
        _kept[key] = found_blur(blur, partial(_read, plan, parts), trials)
    return _kept[key]


def _window(plan: InversionPlan, index: int) -> Window:
    shape: Shape = plan.measurement.layout.slice_shape
    windows = covering_windows(shape, np.minimum(shape, _SIDES[len(shape)]).tolist())
    if len(windows) == 1:
        return ()
    windows = windows[:: 1 + len(windows) // 64]
    return typical_windows(windows, plan.measurement[index].__getitem__, [0.5])[0]


def _read(plan: InversionPlan, parts: dict[int, Window], guess: Instrument) -> list[DataTerm]:
    guessed = _with_instrument(plan, guess.for_crop())
    return [read_term(guessed, 0, index, window, ()) for index, window in parts.items()]


def _with_instrument(plan: InversionPlan, instrument: Instrument) -> InversionPlan:
    first, *others = plan.measurements
    first = replace(first, array=replace(first.array, instrument=instrument))
    return replace(plan, measurements=[first, *others])
