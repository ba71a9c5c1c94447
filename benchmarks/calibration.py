"""Faulty instruments beside their clean twins, the parameters' intervals, and clean inputs."""

import sys
import time
from collections.abc import Iterator
from itertools import chain
from typing import Any
from unittest.mock import patch

import numpy as np
import torch

from benchmarks.default import scores
from benchmarks.harness import parser, report
from benchmarks.rules.cases import groups
from benchmarks.speed_setup import CPU, ignore
from benchmarks.tasks import Example, Scenes
from models.common.outcome import Outcome
from models.pipeline.inversion import invert
from models.runtime import keep_freed_memory
from tests.in_process import inversion_plan
from tests.science.faulty_instruments import CORRECTED, NAMED, most_error

_FIRST_SEED, _Z = 1000, 1.645
_NOT_CLEAN = ("camera_shake", "bars", "too_", "integral_equations")
"""The first two are only roughly as stated. The last alone would outnumber all others."""


def _timed(request: dict[str, Any]) -> tuple[Outcome, dict[str, Any], float]:
    started = time.process_time()
    outcome = invert(inversion_plan(**request), CPU, ignore)
    seconds = time.process_time() - started
    return outcome, {name: one.values for name, one in outcome.arrays.items()}, seconds


def faults(trials: int) -> Iterator[bool]:
    held: dict[str, list[float]] = {}
    for name, make in CORRECTED.items():
        rows = []
        for seed in range(_FIRST_SEED, _FIRST_SEED + trials):
            twins = make(np.random.default_rng(seed))
            _, clean, usual = _timed(twins.clean)
            outcome, found, seconds = _timed(twins.flawed)
            ratio = twins.error(found["mean"]) / twins.error(clean["mean"])
            rows.append((ratio, twins.coverage(found), seconds / usual))
            fitted = {row.name: (row.estimate, row.std) for row in outcome.calibration}
            fitted |= {n: (found[n], found[f"{n}_std"]) for n in twins.values if n in found}
            for one in fitted.keys() & twins.values.keys():
                inside = np.abs(fitted[one][0] - twins.values[one]) <= _Z * fitted[one][1]
                held.setdefault(one, []).append(float(np.mean(inside)))
        ratio, coverage, times = np.median(rows, axis=0)
        yield report(f"{name}: error over the twin's", ratio, high=most_error(name))
        report("  the worst", np.max(rows, axis=0)[0])
        report("  coverage", coverage)
        yield report("  time over the twin's", times, high=5)
    for name, shares in held.items():
        report(f"{name}: within its 90% interval", float(np.mean(shares)))
    yield report("All parameters", float(np.mean(list(chain(*held.values())))), 0.8, 0.97)
    for code, make in NAMED.items():
        cases = (make(np.random.default_rng(_FIRST_SEED + n)).flawed for n in range(trials))
        named = [code in {notice.code for notice in _timed(one)[0].notices} for one in cases]
        yield report(f"{code}: named", float(np.mean(named)), low=1)


def _clean_examples(scenes: Scenes) -> Iterator[tuple[str, Example]]:
    for name, examples in groups(scenes):
        if not any(word in name for word in _NOT_CLEAN):
            yield from ((name, example) for example in examples[-2:])
    for name, make in CORRECTED.items():
        for seed in (2 * _FIRST_SEED, 2 * _FIRST_SEED + len(name)):
            twins = make(np.random.default_rng(seed))
            yield name, Example(twins.truth, twins.clean["measurement"], twins.clean["operator"])


def clean(scenes: Scenes) -> Iterator[bool]:
    """Each against the same request with no faults listed, and no look at its residual."""
    alarms, losses, times = 0, [], np.zeros(2)
    for name, example in _clean_examples(scenes):
        request = {"measurement": example.measurement, "operator": example.operator}
        with (
            patch("models.calibration.calibrator.Calibrator._faults", return_value=[]),
            patch("models.calibration.model_error.unexplained", return_value=None),
        ):
            _timed(request | {"estimator": "analytic"})  # It builds the operator.
            _, plain, before = _timed(request)
        outcome, found, after = _timed(request)
        times += before, after
        losses.append(scores(example, plain)[0] - scores(example, found)[0])
        codes = [notice.code for notice in outcome.notices]
        if outcome.fit != "good" or "calibrated" in codes:
            alarms += 1
            print(f"  {name}: {outcome.fit}, misfit {outcome.summary['misfit']:.3g},", *codes)
    yield report(f"False corrections or verdicts in {len(losses)}", alarms, high=3)
    yield report("The greatest loss, dB", max(losses), high=0.05)
    yield report("Time with the tests, over that without", times[1] / times[0], high=1.15)


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=["faults", "clean"])
    options.add_argument("--trials", type=int, default=10)
    given, met = options.parse_args(), list[bool]()
    keep_freed_memory()
    torch.set_num_threads(1)
    for part in given.only or ["faults", "clean"]:
        met += faults(given.trials) if part == "faults" else clean(Scenes(given.data, False))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
