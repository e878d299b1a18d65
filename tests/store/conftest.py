import pytest

from lengthmax.server.store import Shelf, StateFolder, StoreLimits
from support.vocabularies import saved, tiny


@pytest.fixture
def open_shelf(tmp_path):
    """Open the test's state folder as a newly started server does, with `tiny(0)` as --vocab."""

    def open_shelf(vocab=0, recover_default=None, **limits):
        shelf = Shelf(StateFolder(tmp_path / "state"), StoreLimits(**limits))
        shelf.seed(None if vocab is None else saved(tiny(vocab), tmp_path), recover_default)
        return shelf

    return open_shelf
