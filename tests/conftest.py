import pytest
from hypothesis import settings

from support import text

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def speeches():
    """About 12 MB of real English, one State of the Union address per string."""
    return text.speeches()
