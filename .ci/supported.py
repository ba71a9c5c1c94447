"""Exits with the reason if the pins have no wheels for this interpreter. ./run asks it."""

from __future__ import annotations

import platform
import sys
import sysconfig


def version(text: str) -> tuple[int, ...]:
    return tuple(int(number) for number in text.split(".")[:2] if number.isdigit())


def reason() -> str | None:
    system, machine = platform.system(), platform.machine()
    if platform.python_implementation() != "CPython" or sysconfig.get_config_var("Py_GIL_DISABLED"):
        return "it is not the standard build of CPython"
    if not (3, 11) <= version(platform.python_version()) <= (3, 14):
        return "it is version " + platform.python_version()
    if system == "Linux" and machine in ("x86_64", "aarch64") and sys.maxsize > 2**32:
        library, its_version = platform.libc_ver()
        if library != "glibc" or version(its_version) < (2, 28):
            return "this Linux has no glibc 2.28 or later"
    elif (system, machine) != ("Darwin", "arm64"):
        return "it is built for " + system + " on " + machine
    elif version(platform.mac_ver()[0]) < (15,):
        return "this macOS is older than 15"
    return None


if __name__ == "__main__":
    sys.exit(reason())
