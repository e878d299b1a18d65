import pytest

from lengthmax.server.settings import StateSettings
from lengthmax.server.store import Registry, StateFolder
from support.vocabularies import saved, tiny


@pytest.fixture
def open_registry(tmp_path):
    """Open the test's state folder as a newly started server does, with `tiny(0)` as --vocab."""

    def open_registry(vocab=0, recover_default=None, **limits):
        registry = Registry(StateFolder(tmp_path / "state"), StateSettings(**limits))
        registry.seed(None if vocab is None else saved(tiny(vocab), tmp_path), recover_default)
        return registry

    return open_registry
