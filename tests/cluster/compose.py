"""What docker-compose.yml and the Dockerfile would run, read without a Docker engine."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
_SEARCHED = [
    str(Path(sys.executable).parent),
    *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)),
    os.environ["PATH"],
    str(ROOT / ".tools/bin"),
]
PATH = os.pathsep.join(_SEARCHED)


@dataclass(frozen=True)
class Container:
    command: list[str]
    environment: dict[str, str]
    health_check: list[str]


def read_compose(variables: Mapping[str, str]) -> dict[str, Any]:
    """As Compose itself resolves the file, beside a .env that holds these variables."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(ROOT / "docker-compose.yml", folder)
        Path(folder, ".env").write_text("".join(f"{k}={v}\n" for k, v in variables.items()))
        command = ["docker-compose", "--profile", "gpu", "config", "--format", "json"]
        ended = subprocess.run(
            command, cwd=folder, env={"PATH": PATH, "HOME": folder}, capture_output=True, text=True
        )
    if ended.returncode or ended.stderr:
        raise ValueError(ended.stderr)
    return dict(json.loads(ended.stdout))


def dockerfile(instruction: str) -> list[str]:
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    return re.findall(rf"^{instruction} +(.*)$", text, re.MULTILINE)


def container(service: Mapping[str, Any]) -> Container:
    command, environment = service.get("command") or [], service["environment"]
    if "healthcheck" in service:
        form, *words = service["healthcheck"]["test"]
        check = ["sh", "-c", *words] if form == "CMD-SHELL" else words
    else:
        check = json.loads(dockerfile("HEALTHCHECK")[0].partition("CMD")[2])
    if "build" in service:
        command = json.loads(dockerfile("ENTRYPOINT")[0]) + command
        environment = dict(line.split("=", 1) for line in dockerfile("ENV")) | environment
    return Container(command, environment, check)
