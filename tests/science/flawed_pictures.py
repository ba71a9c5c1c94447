"""Scenes of several kinds, and their measurements before any flaw."""

import numpy as np
from scipy import ndimage, signal

from models.synthetic.examples import dead_leaves


def bell(width, ndim=2):
    line = np.exp(-0.5 * (np.arange(-round(3.5 * width), round(3.5 * width) + 1) / width) ** 2)
    psf = np.prod(np.meshgrid(*[line] * ndim), axis=0)
    return psf / psf.sum()


def blurred(scene, psf):
    padded = np.pad(scene, [(n // 2, n // 2) for n in psf.shape], "edge")
    return signal.fftconvolve(padded, psf, "valid").clip(0)


def patches(shape, random):
    field = ndimage.gaussian_filter(random.normal(size=shape), 3.5)
    return 0.2 + 0.4 * (field > 0) + 0.4 * (field > field.std())


def leaves(shape, random):
    return dead_leaves(max(shape), random)[: shape[0], : shape[1]] + 0.1


def points(shape, random, count=12):
    """Stars, beads or spectral lines, over two decades of brightness."""
    scene = np.zeros(shape)
    scene.flat[random.choice(scene.size, count, replace=False)] = 10 ** random.uniform(-2, 0, count)
    return scene / scene.max()


def peaks(size, random, count=4):
    places, axis = random.uniform(0.1, 0.9, count) * size, np.arange(size)
    return sum(random.uniform(0.3, 1) * np.exp(-(((axis - at) / 3) ** 2)) for at in places)
