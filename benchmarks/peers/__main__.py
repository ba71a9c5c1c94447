"""python -m benchmarks.peers MODULE.FUNCTION INPUTS.npz prints that function's figures as JSON."""

import importlib
import json
import sys

import numpy as np

module, _, function = sys.argv[1].partition(".")
with np.load(sys.argv[2]) as stored:
    inputs = {name: v.item() if v.ndim == 0 else v for name, v in stored.items()}
figures = getattr(importlib.import_module(f"benchmarks.peers.{module}"), function)(**inputs)
print("\n" + json.dumps(figures))
