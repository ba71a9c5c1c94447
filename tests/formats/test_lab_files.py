"""Files that instruments and other programs wrote. They are not part of the repository."""

import json
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "formats"
_LISTING = FOLDER / "expected.json"
EXPECTED = json.loads(_LISTING.read_text()) if _LISTING.exists() else {}

pytestmark = pytest.mark.skipif(not EXPECTED, reason="the lab files are absent")


@pytest.mark.parametrize("name", EXPECTED)
def test_reads_as_the_reference_reader_does(gateway, name):
    expected = EXPECTED[name]
    file = gateway.upload((FOLDER / name).read_bytes())
    assert file["shape"] == expected["shape"]
    arrays = {expected.get("variable", ""): expected, **expected.get("other_arrays", {})}
    for select, about in arrays.items():
        values = gateway.array(file, select)
        assert list(values.shape) == about["shape"]
        if name.endswith((".dcm", ".nii", ".nii.gz", ".pgm")):
            # Their reference readers widen the stored type even where nothing is scaled.
            assert np.can_cast(values.dtype, about["dtype"])
        else:
            assert values.dtype.name == about["dtype"]
        values = np.abs(values) if np.iscomplexobj(values) else values.astype(float)
        figures = [values.min(), values.max(), values.mean()]
        np.testing.assert_allclose(figures, [about[k] for k in ("min", "max", "mean")], rtol=1e-9)
        if "column_means" in about:
            np.testing.assert_allclose(values.mean(axis=0), about["column_means"], rtol=1e-9)
