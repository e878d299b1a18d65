"""Training the same small GPT with each of several tokenizers: the work behind `lengthmax trial`.

Only `run_trial` needs PyTorch, and it is loaded when the trial starts.
"""

from lengthmax.trial.experiment import run_trial
from lengthmax.trial.findings import Findings
from lengthmax.trial.hyperparameters import SIZES, TrialSettings

__all__ = ["SIZES", "Findings", "TrialSettings", "run_trial"]
