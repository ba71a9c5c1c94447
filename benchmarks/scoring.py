"""Scores of a model or a prior on simulated measurements of known scenes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import spearmanr

from benchmarks.harness import coverage, draw
from benchmarks.timing import Array, psnr
from bpinn import Client


def gaussian(std: float) -> dict[str, Any]:
    return {"kind": "gaussian", "std": std}


def measured(client: Client, truth: Array, operator: Any, std: float, seed: int) -> Array:
    job = client.simulate(truth, operator=operator, noise=gaussian(std), seed=seed)
    return client.result(job, "measurement")


@dataclass(frozen=True)
class Trial:
    """Scenes that no training has seen, with their measurements."""

    client: Client
    truths: Sequence[Array]
    measurements: Sequence[Array]
    peak: float = 1.0
    scored_above: float = -np.inf
    """Coverage counts the pixels whose truth is above this."""

    def arrays(self, names: Sequence[str], **request: Any) -> list[list[Array]]:
        jobs = (self.client.invert(data, **request) for data in self.measurements)
        return [[self.client.result(job, name) for name in names] for job in jobs]

    def psnr(self, figure: Path | None = None, **request: Any) -> float:
        pairs = list(zip(self.arrays(("mean", "std"), **request), self.truths, strict=True))
        if figure:
            (mean, std), truth = pairs[0]
            draw(figure, truth=truth, mean=mean, std=std, error=np.abs(mean - truth))
        return float(np.mean([psnr(mean, truth, self.peak) for (mean, _), truth in pairs]))

    def coverage(self, **request: Any) -> float:
        shares = []
        for bounds, truth in zip(
            self.arrays(("lower", "upper"), **request), self.truths, strict=True
        ):
            scored = truth > self.scored_above
            shares.append(coverage(bounds[0][scored], bounds[1][scored], truth[scored]))
        return float(np.mean(shares))

    def rank_correlation(self, **request: Any) -> float:
        """Of std with the absolute error, within each scene."""
        pairs = zip(self.arrays(("mean", "std"), **request), self.truths, strict=True)
        ranks = [spearmanr(std.ravel(), np.abs(mean - t).ravel())[0] for (mean, std), t in pairs]
        return float(np.mean(ranks))
