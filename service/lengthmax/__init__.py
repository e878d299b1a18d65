"""The Length-MAX tokenizer: long, multi-word tokens, so that a text costs fewer of them."""
