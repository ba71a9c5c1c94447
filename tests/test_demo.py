import re
import subprocess

import pytest
from PIL import Image

from tests.launching import BPINN, clean_environment


@pytest.mark.slow
def test_the_demo_trains_inverts_and_draws(tmp_path):
    unused = tmp_path / "data"
    run = subprocess.run(
        [*BPINN, "demo", "--seconds", "3"],
        cwd=tmp_path,
        env=clean_environment(BPINN_DATA=str(unused)),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    after, before = re.search(r"PSNR: +([\d.]+) dB .* ([\d.]+)\)", run.stdout).groups()
    assert float(after) >= float(before)
    assert 75 < float(re.search(r"Coverage: +([\d.]+)%", run.stdout)[1]) < 99
    with Image.open(tmp_path / "bpinn-demo.png") as figure:
        assert figure.width > 3 * figure.height
    assert not unused.exists()
