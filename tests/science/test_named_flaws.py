"""Flaws that the data cannot mend are named, and their clean twins are not."""

import numpy as np
import pytest

from tests.direct import blur, invert


@pytest.mark.parametrize("exact", [False, True], ids=["cut off", "sums to zero"])
@pytest.mark.parametrize("prior", ["tv", "tikhonov"])
def test_a_ricker_wavelet_leaves_the_level_at_zero(prior, exact, random):
    lag = np.arange(-20, 21) / 4
    wavelet = (1 - lag**2) * np.exp(-(lag**2) / 2)
    wavelet -= exact * wavelet.mean()
    layers = np.repeat(random.normal(size=16), 15)
    trace = np.convolve(layers, wavelet, "valid") + random.normal(0, 0.05, 200)
    result = invert(trace, blur(wavelet, normalize=False), prior={"kind": prior})
    assert abs(result["mean"].mean()) < 1e-4
    assert result["std"].min() > layers.std()
    assert "level_undetermined" in result.warnings
    explained = np.convolve(result["mean"], wavelet, "valid")
    assert np.std(explained - trace[20:-20]) < 0.07
    wavelet[20] += 0.5
    trace = np.convolve(layers + 3, wavelet, "valid") + random.normal(0, 0.05, 200)
    result = invert(trace, blur(wavelet, normalize=False), prior={"kind": prior})
    assert result["mean"].mean() == pytest.approx(layers[20:-20].mean() + 3, abs=0.2)
    assert "level_undetermined" not in result.warnings


def test_counts_without_a_flat_are_named(random):
    def through(radius):
        chords = 2 * np.sqrt((radius**2 - (np.arange(64) - 31.5) ** 2).clip(0))
        return np.tile(chords, (40, 1))

    def is_named(sinogram, **fields):
        scan = {"kind": "tomography", "angles_deg": np.arange(40) * 4.5, **fields}
        return "logarithm_missing" in invert(sinogram, scan, estimator="analytic").warnings

    counts = random.poisson(5000 * np.exp(-0.02 * through(22))) * 1.0
    assert is_named(counts)
    assert is_named(counts / 5000)
    assert not is_named(counts, flat=np.full(64, 5000.0))
    for lines in (through(22), through(90), through(30) - through(26), through(60) - through(50)):
        assert not is_named(lines + random.normal(0, 0.2, lines.shape))
