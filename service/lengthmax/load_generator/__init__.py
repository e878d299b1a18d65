"""The load generator behind `lengthmax loadtest`."""

from lengthmax.load_generator.plan import LoadPlan, cut_texts, python_manual
from lengthmax.load_generator.report import LoadReport
from lengthmax.load_generator.runner import run

__all__ = ["LoadPlan", "LoadReport", "cut_texts", "python_manual", "run"]
