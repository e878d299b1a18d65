"""Use exported tokenizers as their users would, in a process that cannot import lengthmax.

`python run_exported.py FORMAT FOLDER...` reads a JSON list of texts from stdin and prints one
line of JSON for each folder. The export tests and check_export.py both call it.
"""

import json
import os
import sys
import time
from functools import partial

os.environ["HF_HUB_OFFLINE"] = "1"
sys.modules["lengthmax"] = None


def open_transformers(folder):
    from transformers import AutoTokenizer

    tokenizer = AutoTokenizer.from_pretrained(folder, trust_remote_code=False)
    return partial(tokenizer.encode, add_special_tokens=False), tokenizer.decode, len(tokenizer)


def open_tokenizers(folder):
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(f"{folder}/tokenizer.json").compile()
    return (
        lambda text: tokenizer.encode(text, add_special_tokens=False).ids,
        partial(tokenizer.decode, skip_special_tokens=False),
        tokenizer.get_vocab_size(),
    )


def main():
    format, *folders = sys.argv[1:]
    opener = {"transformers": open_transformers, "tokenizers": open_tokenizers}[format]
    texts = json.load(sys.stdin)
    for folder in folders:
        encode, decode, vocab_size = opener(folder)
        start = time.process_time()
        ids = [encode(text) for text in texts]
        seconds = time.process_time() - start
        decoded = [decode(row) for row in ids]
        answer = {"vocab_size": vocab_size, "ids": ids, "decoded": decoded, "seconds": seconds}
        print(json.dumps(answer))


if __name__ == "__main__":
    main()
