"""Where app, models, store and workers lie. Only bpinn's own processes may import them."""

import sys
from pathlib import Path


def put_service_on_path() -> None:
    """A wheel has them in a private folder, and a checkout beside this package."""
    package = Path(__file__).resolve().parent
    private = package / "_service"
    sys.path.insert(0, str(private if private.is_dir() else package.parent))
