"""Lengths of time in messages."""

_UNITS = {"day": 86400, "hour": 3600, "minute": 60}


def duration_text(seconds: float) -> str:
    """In the largest unit that gives a whole number."""
    unit = next((name for name, size in _UNITS.items() if seconds % size == 0), "second")
    count = seconds / _UNITS.get(unit, 1)
    return f"{count:,g} {unit}{'s' * (count != 1)}"
