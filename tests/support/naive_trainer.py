"""The trainer's steps in the most obvious way: lists of symbols, dictionaries, whole parses."""

from collections import Counter, defaultdict
from functools import cache

from support.oracle import cuts_word


def matches(text, at, strings):
    """The strings that start at `at`, longest first. Every single byte is one."""
    longest = (text[at:end] for end in range(min(at + 64, len(text)), at + 1, -1))
    return [*(string for string in longest if string in strings), text[at : at + 1]]


def whole_matches(text, at, strings):
    """Those of `matches` that the `words` rule allows."""
    return [s for s in matches(text, at, strings) if not cuts_word(s, text[at + len(s) :])]


def is_text(string):
    return string.decode(errors="ignore").encode() == string


def naive_grow(documents, wanted, score="symbols"):
    """The paper's loop, with every score recomputed after every token."""
    text = b"\xff".join(documents)  # never part of a candidate, as it is not UTF-8
    starts = set(range(len(text) + 1))
    tokens = []

    def intact(string, places):
        free = 0
        for start in places:
            end = start + len(string)
            symbols = sum(at in starts for at in range(start, end))
            if start >= free and start in starts and end in starts and symbols > 1:
                free = end
                yield start, symbols

    def rank(string, places):
        found = [symbols for _, symbols in intact(string, places)]
        total = sum(found) - len(found) if score == "symbols" else len(found) * len(string)
        return len(found) > 1, total, len(found), len(string), [-byte for byte in string]

    while len(tokens) < wanted:
        edges, places = sorted(starts), defaultdict(list)
        for index, start in enumerate(edges):
            for end in edges[index + 2 : index + 5]:
                if end - start <= 64 and is_text(text[start:end]):
                    places[text[start:end]].append(start)
        places = {string: at for string, at in places.items() if rank(string, at)[0]}
        if not places:
            break
        until = min(wanted, len(tokens) + (256 + len(tokens)) // 3)
        while len(tokens) < until and places:
            best = max(places, key=lambda string: rank(string, places[string]))
            if not rank(best, places[best])[0]:
                break
            for start, _ in list(intact(best, places.pop(best))):
                starts.difference_update(range(start + 1, start + len(best)))
            if best not in tokens:
                tokens.append(best)
    return tokens


def longest_path(text, tokens, at=0, matches=matches):
    while at < len(text):
        yield at
        at += len(matches(text, at, tokens)[0])


def naive_longest_savings(text, tokens, nominees, matches=matches):
    """Each string's saving and uses: take it, or pass it over, at one place and parse the rest."""
    saved, uses, free = Counter(), Counter(), Counter()

    @cache
    def rest(at):
        return len(list(longest_path(text, tokens, at, matches)))

    for at in longest_path(text, tokens, 0, matches):
        token, *shorter = matches(text, at, tokens)
        for string in matches(text, at, tokens | nominees):
            if len(string) > 1 and len(string) >= len(token) and at >= free[string]:
                instead = shorter[0] if string == token else token
                saved[string] += rest(at + len(instead)) - rest(at + len(string))
                uses[string] += 1
                free[string] = at + len(string)
    return saved, uses


def fewest_tokens(text, tokens):
    needed = [0] * (len(text) + 1)
    for at in reversed(range(len(text))):
        needed[at] = 1 + min(needed[at + len(token)] for token in matches(text, at, tokens))
    return needed[0]
