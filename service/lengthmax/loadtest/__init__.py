"""The load generator behind `lengthmax loadtest`."""

from lengthmax.loadtest.plan import LoadPlan
from lengthmax.loadtest.report import LoadReport
from lengthmax.loadtest.runner import run
from lengthmax.loadtest.texts import cut_texts, python_manual

Plan, Report = LoadPlan, LoadReport  # Their names in the first release.

__all__ = ["LoadPlan", "LoadReport", "Plan", "Report", "cut_texts", "python_manual", "run"]
