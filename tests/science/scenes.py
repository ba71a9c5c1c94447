"""Small training sets."""

import itertools

import numpy as np

from models.synthetic.examples import dead_leaves
from tests.direct import blur, gaussian

NOISE = gaussian(0.02)
SIGNAL_OPERATOR = blur(np.hanning(9))


def pictures(count, size, seed):
    random = np.random.default_rng(seed)
    drawn = (dead_leaves(size, random) for _ in itertools.count())
    # One disc often covers all of a small picture.
    return np.stack(list(itertools.islice((one for one in drawn if one.std() > 0.1), count)))


def signals(count, seed):
    return np.repeat(np.random.default_rng(seed).random((count, 8)), 9, axis=1)


def signal_request(truths, **fields):
    return {"operator": SIGNAL_OPERATOR, "noise": NOISE, "dataset": {"truths": [truths]}} | fields


def rmse(a, b):
    return np.sqrt(np.mean(np.abs(a - b) ** 2))


def held(result, truth):
    return np.mean((result["lower"] <= truth) & (truth <= result["upper"]))
