"""Small vocabularies and texts over so few letters that tokens overlap all the time."""

from hypothesis import strategies as st

from lengthmax import Tokenizer

LETTERS = "ab é東🙂"

texts = st.text(LETTERS, max_size=90)
tokens = st.text(LETTERS, min_size=1, max_size=5).filter(lambda token: len(token.encode()) > 1)
tokenizers = st.builds(
    Tokenizer.from_tokens,
    st.lists(tokens, max_size=30, unique=True),
    rule=st.sampled_from(["longest", "fewest", "words"]),
)
