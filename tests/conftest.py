import os

import pytest
from hypothesis import HealthCheck, settings
from support import DATA, ROOT, Shell

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

for name in [
    name for name in os.environ if name.startswith("EPITK_") and name not in ("EPITK_TEST_DATA", "EPITK_CALIBRATION")
]:
    del os.environ[name]
for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[name]
os.environ |= {"EPITK_CACHE": str(ROOT / ".test_cache"), "OPENBLAS_NUM_THREADS": "1"}


@pytest.fixture
def sh(tmp_path):
    return Shell(tmp_path)


@pytest.fixture(scope="session")
def data():
    """The public data sets, which are not part of the repository."""
    if not DATA.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no public data in {DATA}; set EPITK_TEST_DATA")
    return DATA
