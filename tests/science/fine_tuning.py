"""Trainings as users run them, from the shipped weights, but with less of what is slow."""

from unittest.mock import patch

import pytest

from tests.direct import train

without_tv = pytest.mark.usefixtures("no_time_for_tv")


def fine_tune(folder, **fields):
    """In a run this short, ten validations would take longer than the steps."""
    with patch("models.training.trainer._VALIDATIONS", 2):
        return train(folder, **{"pretrained": True} | fields)


def fine_tune_briefly(folder, **fields):
    """One step on small batches, for tests that do not depend on what is learned."""
    with patch("models.training.data.batches._MOST_ITEMS", 4):
        return fine_tune(folder, **{"steps": 1} | fields)
