"""What docker-compose.yml and the Dockerfile would run, read without Docker."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).parents[2]
_VARIABLE = re.compile(r"\$\{(\w+):([-?])([^}]*)\}")


@dataclass(frozen=True)
class Container:
    command: list[str]
    environment: dict[str, str]
    health_check: list[str]


def read_compose(variables: Mapping[str, str]) -> dict[str, Any]:
    """Raises KeyError for a variable that has no default."""

    def value(match: re.Match[str]) -> str:
        return variables[match[1]] if match[2] == "?" else variables.get(match[1], match[3])

    document = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    return dict(json.loads(_VARIABLE.sub(value, json.dumps(document))))


def dockerfile(instruction: str) -> list[str]:
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    return re.findall(rf"^{instruction} +(.*)$", text, re.MULTILINE)


def container(service: Mapping[str, Any]) -> Container:
    command, environment = service.get("command", []), service["environment"]
    if "healthcheck" in service:
        form, *words = service["healthcheck"]["test"]
        check = ["sh", "-c", *words] if form == "CMD-SHELL" else words
    else:
        check = json.loads(dockerfile("HEALTHCHECK")[0].partition("CMD")[2])
    if "build" in service:
        command = json.loads(dockerfile("ENTRYPOINT")[0]) + command
        environment = dict(line.split("=", 1) for line in dockerfile("ENV")) | environment
    return Container(command, environment, check)
