"""The whole of training. Sections and steps are those of Dong and Su's paper.

`docs/training.md` explains it, and `engine/core/src/train/` has the steps' inner loops.
"""

from lengthmax.training.run import Run
from lengthmax.training.safeguard import Safeguard
from lengthmax.training.trainer import Trainer
from lengthmax.training.vocabulary import WorkingVocabulary


def learn(trainer: Trainer, run: Run) -> WorkingVocabulary:
    """`run.take(step, ...)` calls the step, unless a checkpoint already holds its result."""
    # Section 3.2, step 1: start from the bytes and the special tokens.
    vocabulary = trainer.target.start()

    # Section 3.2, steps 2 to 7: count n-grams, keep the best by count x length on a scoreboard,
    # make the very best a token, apply it in place, and repeat.
    for phase in run.schedule.phases:
        vocabulary = run.take(trainer.grow, vocabulary, phase)
        run.offer_snapshot(vocabulary)
    if not run.schedule.rounds:
        return vocabulary

    # The paper stops here. Its objective (section 3.3) is the average length of a token, so we go
    # on to raise that directly, on the text as the real encoder splits it.
    safeguard = Safeguard(trainer, grown=run.grown_tokens(vocabulary))
    for round in run.schedule.rounds:
        # Find strings that would save tokens.
        vocabulary = run.take(trainer.find_candidates, vocabulary, round.search)
        # Score them beside the tokens, drop the worst tokens, and add the best candidates.
        for exchange in round.exchanges:
            vocabulary = run.take(trainer.exchange, vocabulary, exchange)
        run.offer_snapshot(vocabulary, unless=safeguard.is_worse_than_grown)

    # Take back any grown token whose loss was misjudged.
    return safeguard.restore(vocabulary)
