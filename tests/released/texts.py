"""The texts whose ids are pinned. None may ever change: add another instead.

Chance comes from SHAKE-256, whose output, unlike that of `random`, is the same in every Python.
"""

import hashlib
import struct
from functools import cache

PROSE = """\
One of the most common questions at the front desk is how long the walk to the harbour takes. \
As a matter of fact, it depends on the time of day. "I don't think that we'll be able to make it," \
she said, and the rest of the group went on without her.

The United States, the European Union and a number of other members agreed on March 3, 1998, to \
spend $4,250,000.75 (about 12.5% more than in the previous year) on roads, schools and health care.
"""

CODE = """\
def merge(left: list[int], right: list[int]) -> list[int]:
    if not left or not right:
        return [*left, *right]  # nothing to compare
    for index in range(len(left)):
        self.total += left[index] ** 2

#include <stdio.h>
int main(void) {
\tfor (size_t i = 0; i < 0xFF; ++i) printf("%zu\\n", i);
}
SELECT name, COUNT(*) FROM users WHERE id IN (1, 2) GROUP BY name;
<a href="/docs?page=2&amp;q=x">{"key": [true, null, -1.5e-9]}</a>
"""

SCRIPTS = """\
Die Fähre fährt größtenteils pünktlich. Où est la bibliothèque, s'il vous plaît ? ¿Mañana?
Паром отходит в семь часов. Το πλοίο φεύγει στις επτά. Chuyến phà khởi hành lúc bảy giờ.
渡轮七点出发。フェリーは東京を七時に出ます。배는 일곱 시에 떠납니다.
تغادر العبارة في السابعة. המעבורת יוצאת בשבע. नाव सात बजे जाती है। เรือออกเจ็ดโมง
⛴️ 👩‍👩‍👧 🇯🇵 𝔘 ∑x² ≤ ½
"""

SPACING = "  a , b .\r\n\r\n\tne\u0301 né \u2423\u0120\u2581\ufeff\ufffd\0\x7f\x85\xa0 \n\n\n   "
SPECIALS = "hi<eot><pad> one of<bos>the <eo<eot>t> <EOT> <pad"
# Cut short, a lone continuation, too long a form, a surrogate, bytes that UTF-8 never uses, cp1252.
NOT_UTF8 = b"the \xe6\x9d of \x80 \xc0\xaf \xed\xa0\x80 and\xff\xfe one \xffof caf\xe9 \xf0\x9f"


def draws(seed, count):
    return struct.unpack(f"<{count}I", hashlib.shake_256(seed.encode()).digest(4 * count))


def jumble(seed, parts, count):
    return b"".join(parts[draw % len(parts)] for draw in draws(seed, count))


@cache
def texts_for(tokenizer):
    """Texts by name. The last ones are made of its tokens, so that each is put to use.

    Lanes take over from about 100 bytes, and threads from 128 KiB.
    """
    written = {
        "prose": PROSE.encode(),
        "code": CODE.encode(),
        "scripts": SCRIPTS.encode(),
        "spacing": SPACING.encode(),
        "specials": SPECIALS.encode(),
        "not-utf8": NOT_UTF8,
    }
    tokens = tokenizer.learned_tokens()
    everything = b"".join(written.values())
    words = [b" " + word for word in everything.split(b" ")]
    runs = [b" ", b"\n", b"z", b"0", b"-", b"=", b"ab", b"the ", "東京".encode(), b"\xff"]
    near_misses = [part for token in tokens for part in (token, token[:-1], token[1:])]
    return {
        "empty": b"",
        "short": b"one of the best and",
        **written,
        "every-byte": bytes(range(256)),
        "short-runs": b"".join(run * count for run in runs for count in range(1, 70, 3)),
        "long-runs": b"".join(run * 20_000 for run in runs),
        "noise": hashlib.shake_256(b"noise").digest(140_000),
        "words": jumble("words", words, 40_000),
        "every-token": b"".join(tokens),
        "near-misses": jumble("near misses", near_misses, 50_000),
    }
