import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Test files run side by side, so each keeps to one thread. This must precede importing NumPy.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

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
