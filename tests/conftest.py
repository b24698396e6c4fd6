import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    """The folder of real images and format test files that MDCW_CORPUS names."""
    if not os.environ.get("MDCW_CORPUS"):
        pytest.skip("MDCW_CORPUS is not set")
    return Path(os.environ["MDCW_CORPUS"]).resolve()
