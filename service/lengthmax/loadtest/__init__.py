"""The load generator behind `lengthmax loadtest`."""

from lengthmax.loadtest.plan import Plan
from lengthmax.loadtest.report import Report
from lengthmax.loadtest.runner import run
from lengthmax.loadtest.texts import cut_texts, python_manual

__all__ = ["Plan", "Report", "cut_texts", "python_manual", "run"]
