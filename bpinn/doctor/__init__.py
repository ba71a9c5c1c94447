"""Checks of an installation, for `bpinn doctor`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple


class Finding(NamedTuple):
    subject: str
    text: str
    is_fault: bool = False


def examined(subject: str, check: Callable[[], str]) -> Finding:
    """Whatever goes wrong is this check's finding, and the others still run."""
    try:
        return Finding(subject, check())
    except Exception as error:
        cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
        return Finding(subject, cause or type(error).__name__, is_fault=True)


Findings = Iterator[Finding]
