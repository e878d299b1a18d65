"""What a user should know before trusting an adapted model or its report."""

from lengthmax.adaptation.settings import AdaptSettings
from lengthmax.adaptation.windows import TrainingText
from lengthmax.export.phrases import LOADER
from lengthmax.tokenizer import Tokenizer


def notes_on(
    text: TrainingText, own: Tokenizer, settings: AdaptSettings, loader: str, is_sampled: bool
) -> list[str]:
    notes = []
    if loader == LOADER:
        notes.append(
            "For this type of model, AutoTokenizer builds its own tokenizer and silently drops "
            f"the phrases: load it with {LOADER}."
        )
    if text.tokenizer.chat_template != own.chat_template:
        notes.append("The output has the vocabulary's chat template, which is not the model's.")
    if absent := int((text.counts[own.vocab_size :] == 0).sum()):
        notes.append(
            f"{absent:,} of the {len(text.tokenizer.phrases):,} phrases never occur in the corpus, "
            "so their rows only follow from their parts."
        )
    if settings.use == "generation" and settings.train == "rows":
        notes.append(
            "Rows alone cannot teach a model which tokens no longer follow each other: "
            "try --train lora."
        )
    if is_sampled:
        notes.append(
            "The held-out text is a sample of the corpus. If the phrases were chosen on that "
            "corpus, they save a little more on it than on new text: give some with --held-out."
        )
    return notes
