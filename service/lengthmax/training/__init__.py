"""Learning a vocabulary from text."""

from lengthmax.training.progress import Progress, TrainingCancelledError, TrainingWarning
from lengthmax.training.settings import TrainSettings

__all__ = ["Progress", "TrainSettings", "TrainingCancelledError", "TrainingWarning"]
