"""Trained models against their peers, and against the machine."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.harness import report
from benchmarks.speed_setup import CPU, NOISE, NOISE_STD, Setup, ignore, inverted
from benchmarks.timing import in_turns, psnr, seconds
from models.estimators.network_model import loaded_model
from models.kernels import winograd
from models.runtime import has_fast_bfloat16
from models.training.criteria.choice import criterion_for
from models.training.data.whole_items import batches_for
from models.training.job import load_items
from models.training.trainer import Trainer
from models.training.weights.prior import WeightPrior
from tests.in_process import training_plan

_BEST_TV_DB = 29.96
_BUDGETS = (20, 25, 30, 37, 45, 68, 100, 150)
_LEADS = (3, 2.5, 2, 1.5, 1)


def inference(setup: Setup) -> Iterator[bool]:
    data = setup.blurred(setup.set12[0])
    peer = setup.peer("networks.dpir", data=data, psf=setup.psf, noise_std=NOISE_STD)["seconds"]
    goals = {"map": 150, "posterior": 100}
    calls = [partial(inverted, data, model=setup.model, estimator=name) for name in goals]
    for (estimator, goal), own in zip(goals.items(), in_turns(calls, 61), strict=True):
        yield report(f"Model, {estimator}: ms", 1e3 * own)
        yield report(f"Model, {estimator}: times faster than DPIR", peer / own, goal)


def race(setup: Setup) -> Iterator[bool]:
    """The peer gets multiples of the least budget with which a model passes, until it fails."""
    pictures, truths = setup.pictures("train400"), setup.set12
    data = [setup.blurred(truth, seed) for seed, truth in enumerate(truths)]
    for budget in _BUDGETS:
        model = setup.trained("periodic", pictures, budget_seconds=budget)
        means = (inverted(one, model=model)["mean"] for one in data)
        score = float(np.mean([psnr(mean, t, 1) for mean, t in zip(means, truths, strict=True)]))
        if score >= _BEST_TV_DB + 1:
            break
        print(f"  {score:.2f} dB after {budget} s")
    yield report(f"Training for {budget} s: PSNR, dB", score, _BEST_TV_DB + 1)
    inputs: dict[str, Any] = {"pictures": pictures, "psf": setup.psf, "noise_std": NOISE_STD}
    for n, (one, truth) in enumerate(zip(data, truths, strict=True)):
        inputs |= {f"data{n}": one, f"truth{n}": truth}
    for lead in _LEADS:
        peer = setup.peer("networks.unfolded", budget=lead * budget, **inputs)
        if peer["psnr"] < _BEST_TV_DB + 1:
            break
    else:
        lead = 0
    yield report("Training: sooner than deepinv by more than", lead, 3)


def efficiency(setup: Setup) -> Iterator[bool]:
    """Only convolutions and matrix products count as work. Everything counts as time."""
    dtype = torch.bfloat16 if has_fast_bfloat16(CPU) else torch.float32
    square = torch.rand(2048, 2048).to(dtype)
    peak = _rate(lambda: square @ square)
    yield report(f"Matrix product in {dtype}: GFLOP/s", peak / 1e9)
    inverting = partial(inverted, setup.blurred(setup.set12[7]), model=setup.model)
    yield report("Inference: share of that", _rate(inverting) / peak)
    dataset = {"truths": setup.set12}
    plan = training_plan(operator=setup.blur("periodic"), noise=NOISE, dataset=dataset)
    criterion = criterion_for(plan, batches_for(plan, CPU), load_items(plan, ignore), ignore)
    network = loaded_model(setup.model, CPU).predictor.mode
    trainer = Trainer(network, criterion, WeightPrior(2, 1.0), [], ignore)
    yield report("Training: share of that", _rate(lambda: trainer.step(0.5)) / peak)


def _rate(work: Callable[[], object]) -> float:
    """Of the operations that the plain method would take."""
    with FlopCounterMode(display=False) as counter, patch.object(winograd, "library", lambda: None):
        work()
    return float(counter.get_total_flops()) / seconds(work)


def growth(setup: Setup) -> Iterator[bool]:
    small = setup.blurred(setup.set12[7])
    large = np.tile(small, (4, 4))[:1620, :1620]
    tv = {"operator": setup.blur("open"), "noise": NOISE, "prior": {"kind": "tv", "gamma": 9.0}}
    for name, request, repeats in (("a model", {"model": setup.model}, 3), ("TV", tv, 1)):
        costs = [
            seconds(partial(inverted, one, **request), repeats, warm=repeats > 1) / one.size
            for one in (small, large)
        ]
        yield report(f"With {name}: µs per pixel at 512x512", 1e6 * costs[0])
        yield report(f"With {name}: growth at ten times the pixels", costs[1] / costs[0], high=1.5)
