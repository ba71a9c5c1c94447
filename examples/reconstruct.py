"""Reconstructs a CT slice from NumPy arrays, and draws it with its uncertainty in slice.png.

Start `bpinn serve` first, or set BPINN_URL and BPINN_API_KEY.
"""

from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure

import bpinn

DATA = Path(__file__).parent / "data"

sinogram = tifffile.imread(DATA / "sinogram.tif")
scanner = {"kind": "tomography", "angles_deg": np.arange(0, 180, 6)}

with bpinn.Client() as client:
    job = client.invert(sinogram, operator=scanner, prior={"kind": "tv", "nonnegative": True})
    mean, std = client.result(job, "mean"), client.result(job, "std")
    quick_look = client.result(client.invert(sinogram, operator=scanner, estimator="analytic"))

for warning in job["warnings"]:
    print(f"{warning['level']}:", warning["message"])

truth = tifffile.imread(DATA / "truth.tif")
print(f"Noise level: {job['summary']['noise_std']:.3f}")
print(f"RMS error: {np.sqrt(np.mean((mean - truth) ** 2)):.4f}")
print(f"RMS error of back-projection: {np.sqrt(np.mean((quick_look - truth) ** 2)):.4f}")

figure = Figure(figsize=(11, 3.2), layout="constrained")
panels = {"Back-projection": quick_look, "Estimate": mean, "Uncertainty (std)": std}
for axes, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
    figure.colorbar(axes.imshow(values, "magma" if values is std else "gray"), ax=axes)
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig("slice.png")
