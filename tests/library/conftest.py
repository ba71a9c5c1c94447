import pytest

# With it imported, the library shares this process's copy of the service's packages.
import models  # noqa: F401
from tests.launching import inline_service


@pytest.fixture(scope="module")
def inline(tmp_path_factory):
    with inline_service(tmp_path_factory.mktemp("service")) as (http, _):
        yield http


@pytest.fixture(autouse=True)
def _without_result_warnings(recwarn):
    """They are many, and a test that cares asks for them."""
