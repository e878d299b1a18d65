"""Tiny vocabularies that give the same text different ids, and damage to their stored files."""

from pathlib import Path

from lengthmax import Tokenizer


def tiny(number):
    return Tokenizer.from_tokens([*(f"filler {at}" for at in range(number)), "the ", " of", "and"])


def saved(tokenizer, folder):
    path = Path(folder, f"{tokenizer.id}.vocab.json")
    tokenizer.save(path)
    return path


def cut_short(state_dir, vocabulary_id):
    path = Path(state_dir, "vocabularies", f"{vocabulary_id}.json")
    path.write_bytes(path.read_bytes()[:-20])
