"""Teaching a model the phrases of an extended vocabulary: the work behind `lengthmax adapt`.

Only `adapt` needs PyTorch, and it is loaded when the work starts.
"""

from lengthmax.adaptation.pipeline import adapt
from lengthmax.adaptation.report import Adaptation
from lengthmax.adaptation.settings import AdaptSettings

__all__ = ["AdaptSettings", "Adaptation", "adapt"]
