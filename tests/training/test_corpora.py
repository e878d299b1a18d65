"""Corpora that have tripped other trainers."""

import gzip
import json
import random
import subprocess
import sys
from pathlib import Path

import pytest

from lengthmax import InputError, Tokenizer, train
from lengthmax.cluster import ThreadExecutor
from lengthmax.corpus import Corpus
from lengthmax.training import TrainingWarning
from lengthmax.training.packed_corpus import PackedCorpus
from lengthmax.training.packing import Packer
from lengthmax.training.passes import Sampler
from lengthmax.training.settings import MIN_MEMORY
from support.cli import LENGTHMAX
from support.samples import CODE
from support.shards import write_jsonl


def packed(corpus, folder):
    return PackedCorpus.read(corpus, folder, ThreadExecutor(), lambda _: None, Packer())


def test_ties_are_broken_the_same_way_every_time():
    with pytest.warns(TrainingWarning):
        ids = {
            train(texts=["ab cd ef" * 50] * 3, vocab_size=300, threads=(1, 2, 7)[run % 3]).id
            for run in range(20)
        }
    assert len(ids) == 1


def test_neither_threads_nor_the_files_matter_when_sampling(speeches, tmp_path):
    texts = speeches[:110]
    controls = {"vocab_size": 500, "refine_rounds": 1, "memory": MIN_MEMORY, "min_documents": 2}
    notices = []
    expected = train(texts=texts, threads=1, on_notice=notices.append, **controls)
    assert "uniform sample" in notices[0]
    assert train(write_jsonl(tmp_path / "a.jsonl", texts), threads=7, **controls).id == expected.id


def test_files_as_people_save_them_give_the_clean_files_vocabulary(paragraphs, tmp_path):
    lines = [json.dumps({"Text": text}, ensure_ascii=False) for text in paragraphs[:60]]
    messy = "\r\n\r\n".join(lines)
    (tmp_path / "bom.JSONL").write_bytes(messy.encode("utf-8-sig"))
    (tmp_path / "wide.jsonl.gz").write_bytes(gzip.compress(messy.encode("utf-16")))
    write_jsonl(tmp_path / "clean.jsonl", paragraphs[:60])
    write_jsonl(tmp_path / "gaps.jsonl", ["", *paragraphs[:30], "", *paragraphs[30:60]])
    assert len({train(path, vocab_size=500).id for path in tmp_path.iterdir()}) == 1


@pytest.mark.parametrize("in_one_document", [False, True])
def test_a_paragraph_repeated_10000_times_takes_few_tokens(paragraphs, held_out, in_one_document):
    boilerplate = "This message and its attachments are confidential; zq you got it by mistake, "
    boilerplate += "kindly notify jxk sender, then destroy each copy (printed or otherwise).\n"
    copies = [boilerplate * 10_000] if in_one_document else [boilerplate] * 10_000
    clean, swamped = (train(texts=t, vocab_size=1500) for t in (paragraphs, paragraphs + copies))
    slices = [t for t in swamped.learned_tokens() if len(t) > 12 and t.decode() in boilerplate * 2]
    assert len(slices) < 20
    assert sum(map(swamped.count, held_out)) < 1.015 * sum(map(clean.count, held_out))


def test_a_single_document_trains_as_well_as_many(paragraphs, held_out):
    many, one = (train(texts=t, vocab_size=1000) for t in (paragraphs, [" ".join(paragraphs)]))
    assert one.vocab_size == 1000
    assert sum(map(one.count, held_out)) < 1.03 * sum(map(many.count, held_out))


# The peak is read inside a fresh process, since a forked one inherits its parent's.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory in Linux's unit")
def test_one_200_mb_line_then_code_within_the_smallest_budget(speeches, tmp_path):
    prose = " ".join(speeches).replace("\n", " ").encode()[:10_000_000].decode(errors="ignore")
    with (tmp_path / "1-prose.txt").open("w", encoding="utf-8") as line:
        line.writelines([prose] * 20)
    (tmp_path / "2-code.txt").write_text(CODE * 2000, encoding="utf-8")
    output = tmp_path / "vocab.json"
    command = [*LENGTHMAX, "train", tmp_path / "*.txt", "--vocab-size", "3000", "-o", output]
    command += ["--memory", str(MIN_MEMORY), "--refine-rounds", "0"]
    result = subprocess.run([sys.executable, "-c", MEASURED, *command], capture_output=True)
    for path in tmp_path.glob("*.txt"):
        path.unlink()
    assert result.returncode == 0, result.stderr
    assert int(result.stdout.split()[-1]) * 1024 < MIN_MEMORY
    assert b"uniform sample" in result.stderr
    tokenizer = Tokenizer.load(output)
    assert len(prose[:100_000]) / tokenizer.count(prose[:100_000]) > 3
    assert len(CODE) / tokenizer.count(CODE) > 3


def test_ranges_of_any_size_hold_the_same_pieces(speeches, tmp_path):
    texts = [*speeches[:20], "é" * 100_000, "x", " ".join(speeches[20:40])]
    corpus = packed(Corpus.from_texts(texts), tmp_path)

    def drawn(rate, size):
        text = b"".join(Sampler(rate, 5).draw(corpus.ranges(size)))
        return [document for document in text.replace(b"\xfe", b"").split(b"\xff") if document]

    for size in (None, 9_973, 65_536):
        assert drawn(1, size) == [text.encode() for text in texts]
        assert drawn(0.5, size) == drawn(0.5, None)
    assert len(corpus.ranges(65_536)) > 10


def test_a_sample_takes_its_share_of_every_part_and_differs_by_seed(tmp_path):
    ranges = packed(Corpus.from_texts(["a"] * 9000 + ["b"] * 1000), tmp_path).ranges()
    first, second = (b"".join(Sampler(0.2, seed).draw(ranges)) for seed in (1, 2))
    assert first != second
    assert (first.count(b"a"), first.count(b"b")) == pytest.approx((1800, 200), rel=0.2)


@pytest.mark.parametrize("text", ["z" * 300_000, "ab" * 150_000, "x", "\0\0\r\n" * 9])
@pytest.mark.parametrize("rule", ["longest", "fewest", "words"])
def test_too_little_variety_gives_a_smaller_vocabulary_and_says_so(text, rule):
    with pytest.warns(TrainingWarning, match="too little text for 5,000 tokens") as caught:
        tokenizer = train(texts=[text], vocab_size=5000, rule=rule, refine_rounds=1)
    assert f"with {tokenizer.vocab_size}" in str(caught[0].message)
    assert Path(caught[0].filename) == Path(__file__)
    assert tokenizer.count(text) <= len(text) // 60 + 12


def test_text_with_no_repeats_to_speak_of():
    generator = random.Random(0)
    text = "".join(chr(generator.randrange(0x4E00, 0x9FFF)) for _ in range(20_000))
    tokenizer = train(texts=[text], vocab_size=1000, refine_rounds=1)
    assert tokenizer.vocab_size == 1000
    assert tokenizer.count(text) < len(text.encode())


@pytest.mark.parametrize("texts", [[], ["", ""]])
def test_no_text_is_an_error(texts):
    with pytest.raises(InputError, match="no text"):
        train(texts=texts, vocab_size=1000)
