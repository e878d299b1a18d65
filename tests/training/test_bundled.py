from lengthmax import Tokenizer
from support.samples import CODE, MULTILINGUAL


def test_the_bundled_vocabulary_covers_prose_code_and_other_scripts(paragraphs):
    tokenizer = Tokenizer.default()
    assert (tokenizer.vocab_size, tokenizer.rule) == (50_000, "longest")
    for texts, bytes_per_token in ((paragraphs, 6), ([CODE], 5), (MULTILINGUAL, 2)):
        text = "\n".join(texts).encode()
        assert len(text) / tokenizer.count(text) > bytes_per_token
