"""Measuring tokenizers on a user's own text: the work behind `lengthmax eval`."""

from lengthmax.evaluation.report import Report
from lengthmax.evaluation.run import evaluate
from lengthmax.evaluation.subject import LengthmaxSubject, Subject

__all__ = ["LengthmaxSubject", "Report", "Subject", "evaluate"]
