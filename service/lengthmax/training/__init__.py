"""Learning a vocabulary from text."""

from typing import TYPE_CHECKING

from lengthmax.training.progress import Progress, TrainingCancelledError, TrainingWarning
from lengthmax.training.settings import TrainSettings

__all__ = ["Progress", "TrainSettings", "TrainingCancelledError", "TrainingWarning", "train"]

if TYPE_CHECKING:
    from lengthmax.training.api import train
else:

    def __getattr__(name):
        """`train` brings in the engine, which `--help` and a remote client do without."""
        if name != "train":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from lengthmax.training.api import train

        return train
