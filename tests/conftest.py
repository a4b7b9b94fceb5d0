import math
import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import epistab


@pytest.fixture(autouse=True)
def _no_budget():
    """Results must not depend on the machine's speed. Tests of the budget set their own."""
    with epistab.time_budget(math.inf):
        yield


@pytest.fixture
def model():
    """Reads a model whose statements are separated by semicolons."""
    return lambda text, **options: epistab.parse(text.replace(";", "\n"), **options)
