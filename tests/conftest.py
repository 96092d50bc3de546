import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of the authors' published results, which this repository does not hold."""
    folder = os.environ.get("GROUPWISE_REFERENCE_DATA")
    if not folder:
        pytest.skip("set GROUPWISE_REFERENCE_DATA to the folder of the authors' published results")
    return Path(folder)
