import signal

import pytest
from hypothesis import settings

from support import text

# A shell starts background jobs with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def speeches():
    """About 12 MB of real English, one State of the Union address per string."""
    return text.speeches()
