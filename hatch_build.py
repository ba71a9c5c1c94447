"""Puts the service's packages into the wheel, where they cannot hide a user's `models` or `app`."""

from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PACKAGES = ("app", "models", "store", "workers")


class ServicePackages(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # An editable install finds them in the checkout, so it must not get copies.
        if version != "editable":
            build_data["force_include"] |= {name: f"bpinn/_service/{name}" for name in PACKAGES}
