"""Measuring tokenizers on a user's own text: the work behind `lengthmax eval`."""

from lengthmax.evaluation.evaluator import evaluate
from lengthmax.evaluation.report import Report
from lengthmax.evaluation.subject import LengthmaxSubject, Subject

__all__ = ["LengthmaxSubject", "Report", "Subject", "evaluate"]
