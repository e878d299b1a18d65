"""The whole of training. The sections and their numbered items are those of Dong and Su's paper.

`docs/how-it-works/trainer.md` explains it, and `engine/core/src/train/` has the inner loops.
"""

from lengthmax.training.baseline import Baseline
from lengthmax.training.checkpointed_run import CheckpointedRun
from lengthmax.training.trainer import Trainer
from lengthmax.training.vocabulary import WorkingVocabulary


def learn(trainer: Trainer, run: CheckpointedRun) -> WorkingVocabulary:
    """Grow a vocabulary, and then refine it. While it is refined it also holds candidates.

    `run.take(f, vocabulary, step)` calls `f` on a new sample of the corpus, unless a checkpoint
    already holds the result.
    """
    # Section 3.2, item 1: start from the bytes and the special tokens.
    vocabulary = trainer.target.start()

    # Section 3.2, items 2 to 7: count n-grams, score them by count x length, make the best a token,
    # apply it in place, and repeat. Each phase quadruples the vocabulary, on a larger sample.
    for phase in run.schedule.phases:
        vocabulary = run.take(trainer.grow, vocabulary, phase)
        run.offer_snapshot(vocabulary)
    if not run.schedule.rounds:  # With `refine_rounds=0` we stop where the paper does.
        return vocabulary

    # The paper's objective (section 3.3) is the average length of a token. Refinement raises that
    # directly, on the text as the real encoder splits it.
    baseline = Baseline(trainer, grown=run.record_grown(vocabulary))
    for refinement in run.schedule.rounds:
        # Find strings that would save tokens.
        vocabulary = run.take(trainer.find_candidates, vocabulary, refinement.search)
        # Score them beside the tokens, drop the worst tokens, and add the best candidates.
        for exchange in refinement.exchanges:
            vocabulary = run.take(trainer.exchange, vocabulary, exchange)
        run.offer_snapshot(vocabulary, unless=baseline.is_worse_than_grown)

    # Take back grown tokens whose loss was misjudged, or at worst the whole grown vocabulary.
    return baseline.restore(vocabulary)
