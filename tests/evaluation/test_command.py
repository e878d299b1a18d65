import json

import pytest

from lengthmax import Tokenizer
from support.cli import invoke, run_cli
from support.pages import self_contained_page
from support.samples import CODE

HOSTILE_NAME = "<img src=x> [bold] $x^$.txt"


@pytest.fixture(scope="module")
def run(tmp_path_factory, speeches):
    folder = tmp_path_factory.mktemp("eval")
    texts = {"speech.txt": speeches[-1], HOSTILE_NAME: CODE + "<b>" * 500}
    (folder / "text").mkdir()
    for name, text in texts.items():
        (folder / "text" / name).write_text(text, encoding="utf-8")
    (folder / "train.txt").write_text(speeches[-2], encoding="utf-8")
    tokenizer = Tokenizer.from_tokens(["<b>", *Tokenizer.default().learned_tokens()[:500]])
    tokenizer.save(folder / "small.json")
    output = run_cli(
        *("eval", folder / "text", "--vocab", folder / "small.json"),
        *("--baseline", "all", "--train", folder / "train.txt"),
        *("--json", folder / "report.json", "--html", folder / "report.html"),
    )
    return {
        "counts": {name: len(tokenizer.encode(text)) for name, text in texts.items()},
        "terminal": output.stdout.decode(),
        "json": json.loads((folder / "report.json").read_text()),
        "html": (folder / "report.html").read_text(encoding="utf-8"),
    }


def test_json_has_every_tokenizer_and_file(run):
    report = run["json"]
    ours, *baselines = report["tokenizers"]
    by_file = {name.split("/")[-1]: row["tokens"] for name, row in ours["by_file"].items()}
    assert by_file == run["counts"]
    assert [other["name"] for other in baselines] == ["word BPE", "WordPiece", "SentencePiece"]
    assert {other["vocab_size"] for other in baselines} == {ours["vocab_size"]}
    assert [saving["tokens"] for saving in report["savings"]] == [
        1 - ours["total"]["tokens"] / other["total"]["tokens"] for other in baselines
    ]
    assert [note.split()[0] for note in report["notes"]] == ["WordPiece"]


def test_terminal_and_page_show_the_same_figures(run):
    for result in run["json"]["tokenizers"]:
        for figure in (
            f"{result['total']['tokens']:,}",
            f"{result['zipf']['r_squared']:.3f}",
            f"{result['ngram']['bits_per_byte']:.4f}",
            f"{result['joins']['broken']:,} of {result['joins']['tried']:,}",
        ):
            assert figure in run["terminal"]
            assert figure in run["html"]
    assert HOSTILE_NAME in run["terminal"]
    assert "KV cache (estimate)" in run["terminal"]


def test_page_is_self_contained_and_text_stays_text(run):
    tags, text = self_contained_page(run["html"])
    assert tags.count("svg") == 2
    assert "<b>" in text
    assert any(part.endswith(HOSTILE_NAME) for part in text)


def test_stdin_serves_for_training_and_measuring_with_a_warning(speeches):
    output = run_cli("eval", "-", "--baseline", "bpe", "--json", "-", stdin=speeches[0].encode())
    report = json.loads(output.stdout)
    assert report["tokenizers"][0]["vocabulary_id"] == Tokenizer.default().id
    assert report["total"]["characters"] == len(speeches[0])
    assert "--train" in report["notes"][0]
    assert "needs more text" in report["notes"][1]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["--train", "x", "--ngram", "0"], 2, "--baseline"),
        (["--html", "absent/report.html"], 2, "no folder absent"),
        (["--noise", "nan"], 1, "noise rate"),
        (["--against", "absent.json"], 1, "absent.json"),
    ],
)
def test_mistakes_are_named(arguments, status, cause):
    assert cause in invoke("eval", "-", *arguments, stdin=b"text", status=status).stderr
