"""What the cases share."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from benchmarks.harness import connected, draw, service_usage
from benchmarks.speed_setup import Setup
from benchmarks.timing import Array
from bpinn import Client, Job


@dataclass
class Bench(Setup):
    out: Path
    cleanup: ExitStack

    @cached_property
    def client(self) -> Client:
        return self.cleanup.enter_context(connected())

    def invert(self, measurement: Any, operator: dict[str, Any], **request: Any) -> Job:
        """Through the service. Prints what a user would be told."""
        client = self.client
        with service_usage() as self.usage:
            job = client.invert(measurement, operator=operator, **request)
        print(f"  {self.usage.seconds:.0f} s of CPU, {self.usage.bytes / 1e9:.1f} GB:")
        print("  ", job["summary"], *(f"\n   {w['code']}: {w['message']}" for w in job["warnings"]))
        return job

    def draw(self, name: str, **panels: Array) -> None:
        draw(self.out / f"facility_{name}.png", **panels)
