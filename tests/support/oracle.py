"""Every segmentation rule in the most obvious way."""

from lengthmax.words import is_word_character, spans_words


def cuts_word(token, rest):
    """Whether `token` has several words and ends between two word characters."""
    token, following = token.decode(errors="replace"), rest[:4].decode(errors="replace")[:1]
    return spans_words(token) and is_word_character(token[-1]) and is_word_character(following)


def naive_encoder(tokenizer):
    """A slow function from bytes to the ids that `tokenizer` should give."""
    learned = tokenizer.learned_tokens()
    ids = {bytes([byte]): byte for byte in range(256)}
    ids.update(
        zip(learned, range(tokenizer.vocab_size - len(learned), tokenizer.vocab_size), strict=True)
    )
    longest = max(map(len, ids))

    def allowed(piece, text, start):
        end = start + len(piece)
        return tokenizer.rule != "words" or not cuts_word(piece, text[end : end + 4])

    def longest_first(text):
        start = 0
        while start < len(text):
            pieces = (text[start : start + size] for size in range(longest, 0, -1))
            piece = next(piece for piece in pieces if piece in ids and allowed(piece, text, start))
            start += len(piece)
            yield piece

    def fewest(text):
        best = [(0, 0)]  # for each end: the fewest tokens, and the earliest start of the last
        for end in range(1, len(text) + 1):
            starts = (at for at in range(max(0, end - longest), end) if text[at:end] in ids)
            best.append(min((best[start][0] + 1, start) for start in starts))
        pieces, end = [], len(text)
        while end:
            pieces.append(text[best[end][1] : end])
            end = best[end][1]
        return reversed(pieces)

    split = fewest if tokenizer.rule == "fewest" else longest_first
    return lambda text: [ids[piece] for piece in split(text)]
