"""Many non-negative sums of a few atoms at once, by collapsed Gibbs sampling.

Each sum has `SLOTS` places, which hold an atom with a half-normal amount, or nothing. A step takes
one atom out and lets the others make up for it as far as they can. It then draws among all atoms
what to put in. So it moves along the narrow valleys that similar atoms make.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import log_ndtr, ndtri_exp

from models.common.shapes import Values

SLOTS = 5
_WARM_UP = 3 * SLOTS
_EMPTY_ODDS = 8.0
"""Of each slot but the first. So six in ten sums are thought to have one atom."""


class Mixtures(NamedTuple):
    """Draws, as (chain, state, slot)."""

    atoms: Values
    amounts: Values
    """Zero in an empty slot."""


def sample_mixtures(
    atoms: Values,
    data: Values,
    shares: Values,
    states: int,
    random: np.random.Generator,
    tick: Callable[[], None],
) -> Mixtures:
    """For data = atoms · amounts + standard normal noise, where an amount's prior has scale 1.

    `atoms` is (chain, sample, atom), and `shares` is the prior probability of each atom.
    """
    empty = atoms.shape[2]
    chains = _Chains(np.pad(atoms, ((0, 0), (0, 0), (0, 1))), data, random)
    log_priors = np.log(np.append(shares, _EMPTY_ODDS))
    without_empty = np.append(log_priors[:-1], -np.inf)
    visited = []
    for step in range(_WARM_UP + states):
        tick()
        slot = step % SLOTS
        chains.step(slot, log_priors if slot else without_empty)
        visited.append((chains.held.copy(), chains.amounts.copy()))
    held, amounts = (np.stack(part, 1) for part in zip(*visited[_WARM_UP:], strict=True))
    return Mixtures(held % empty, amounts * (held != empty))


class _Chains:
    """The last atom is zero, and stands for an empty slot."""

    def __init__(self, atoms: Values, data: Values, random: np.random.Generator) -> None:
        self._random, self._atoms, self._data = random, atoms, data[:, None]
        self._precisions = 1 + np.einsum("csa,csa->ca", atoms, atoms)
        # Fits to data with fresh noise lie far apart, so that a chain that sticks does little harm.
        starts = map(_start, atoms, data + random.standard_normal(data.shape))
        self.held, self.amounts = map(np.array, zip(*starts, strict=True))

    def step(self, slot: int, log_priors: Values) -> None:
        chain, rest = np.arange(len(self.held)), np.arange(SLOTS) != slot
        others, old, amount = self.held[:, rest], self.held[:, slot], self.amounts[:, slot]
        held = self._atoms[chain[:, None], :, others]
        whitening = np.linalg.inv(np.linalg.cholesky(held @ held.mT + np.eye(SLOTS - 1)))
        across = whitening @ held
        left = self._data - (self._data @ across.mT) @ across
        products = np.concatenate([across, whitening.mT @ across, left], 1) @ self._atoms
        shared, displaced, pulls = (
            products[:, : SLOTS - 1],
            products[:, SLOTS - 1 : -1],
            products[:, -1],
        )
        precisions = self._precisions - np.einsum("csa,csa->ca", shared, shared)
        stds = 1 / np.sqrt(np.maximum(precisions, 1))
        scores = pulls * stds
        # These two are independent of the choice of atom, and stay as they are during it.
        alone = self.amounts[:, rest] + displaced[chain, :, old] * amount[:, None]
        deviate = amount / stds[chain, old] - scores[chain, old]
        amounts = (scores + deviate[:, None]) * stds
        allowed = amounts >= 0
        for other in range(SLOTS - 1):
            allowed &= displaced[:, other] * amounts <= alone[:, other, None]
        allowed[chain, old] = True
        new = self._chosen(np.where(allowed, scores**2 / 2 + log_priors, -np.inf), stds)
        displaced, std, score = displaced[chain, :, new], stds[chain, new], scores[chain, new]
        limits = alone / np.where(displaced == 0, 1, displaced)
        low = np.where(displaced < 0, limits, 0).max(1).clip(0)
        high = np.where(displaced > 0, limits, np.inf).min(1).clip(low)
        deviate = _truncated_normal(low / std - score, high / std - score, self._random)
        amount = ((score + deviate) * std).clip(low, high)
        self.held[:, slot], self.amounts[:, slot] = new, amount
        self.amounts[:, rest] = (alone - displaced * amount[:, None]).clip(0)

    def _chosen(self, log_weights: Values, factors: Values) -> Values:
        relative = (log_weights - log_weights.max(1, keepdims=True)).astype(np.float32)
        # Numbers that underflow are slow to compute with.
        weights = np.exp(relative.clip(-40)) * (relative > -40)
        totals = (weights * factors.astype(np.float32)).cumsum(1)
        wanted = (1 - self._random.random((len(totals), 1), np.float32)) * totals[:, -1:]
        return np.asarray((totals >= wanted).argmax(1))


def _start(atoms: Values, data: Values) -> tuple[Values, Values]:
    """A non-negative fit, less the atoms that it misses least."""
    steps, empty = 30 * atoms.shape[1], atoms.shape[1] - 1
    held = np.flatnonzero(amounts := nnls(atoms, data, maxiter=steps)[0])
    amounts = amounts[held]
    while len(held) > SLOTS:
        variances = np.linalg.inv(atoms[:, held].T @ atoms[:, held] + np.eye(len(held))).diagonal()
        held = np.delete(held, np.argmin(amounts**2 / variances))
        amounts = nnls(atoms[:, held], data, maxiter=steps)[0]
    order = np.argsort(-amounts)
    filled, start = np.full(SLOTS, empty), np.zeros(SLOTS)
    filled[0] = empty // 2
    filled[: len(held)], start[: len(held)] = held[order], amounts[order]
    return filled, start


def _truncated_normal(low: Values, high: Values, random: np.random.Generator) -> Values:
    """In logarithms and on the lower side, which keeps far tails exact."""
    sign = np.where(low + high > 0, -1, 1)
    below, above = log_ndtr(np.sort([sign * low, sign * high], axis=0))
    share = 1 - random.random(len(low))
    return np.asarray(sign * ndtri_exp(above + np.log(share + (1 - share) * np.exp(below - above))))
