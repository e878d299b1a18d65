"""`lengthmax train --server` and `lengthmax vocab`."""

import gzip
import json
import signal
import subprocess
from pathlib import Path

from click.testing import CliRunner

from lengthmax import Tokenizer, train
from lengthmax.cli import main
from lengthmax.client import Client
from lengthmax.v1.training_pb2 import JOB_STATE_CANCELLED
from support.cli import LENGTHMAX, invoke, run_cli
from support.jobs import request
from support.traffic import serving
from support.vocabularies import saved, tiny


def run(server, *arguments, status=0):
    result = invoke(*arguments, "--server", server.address, status=status)
    return result.stderr if status else result.stdout


def test_train_uploads_files_and_stdin_and_fetches_the_result(
    server, documents, expected_id, tmp_path
):
    lines = [json.dumps({"text": document}).encode() + b"\n" for document in documents]
    for folder, part in (("a", lines[:20]), ("b", lines[20:40])):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "part.jsonl.gz").write_bytes(gzip.compress(b"".join(part)))
    result = run_cli(
        *("train", tmp_path / "a", tmp_path / "b", "-", "--format", "jsonl", "--vocab-size", 1000),
        *("--server", server.address, "--name", "uploaded", "--output", tmp_path / "out.json"),
        stdin=b"".join(lines[40:]),
    )
    assert result.stdout.decode() == f"{expected_id}\n"
    assert serving(server.stub, "uploaded") == Tokenizer.load(tmp_path / "out.json").id
    assert serving(server.stub, "uploaded") == expected_id


def test_files_are_chosen_before_the_upload_and_not_again(server, documents, tmp_path):
    (tmp_path / "kept.txt").write_text(documents[0])
    (tmp_path / "left-out.txt").write_text(documents[1])
    flags = ("--vocab-size", 300, "--store-only", "--exclude", "left-*")
    id = run(server, "train", tmp_path, *flags).strip()
    assert id == train(texts=documents[:1], vocab_size=300).id


def test_a_mistake_is_found_before_the_upload(server, corpus_dir):
    uploads = server.metric("lengthmax_requests_total", method="UploadCorpus")
    train = ("train", corpus_dir / "speeches.jsonl.gz", "--vocab-size", 1000, "--name", "../x")
    assert "not a vocabulary name" in run(server, *train, status=1)
    assert server.metric("lengthmax_requests_total", method="UploadCorpus") == uploads


def test_the_manual_s_example_runs(server, documents, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/reference/vocabularies.md").read_text()
    example = manual.partition("```python\n")[2].partition("```")[0]
    monkeypatch.chdir(tmp_path)
    line = json.dumps({"text": documents[0]}).encode()
    Path("contracts.jsonl.gz").write_bytes(gzip.compress(line))
    names = {}
    exec(example.replace("127.0.0.1:50051", server.address), names)
    assert serving(server.stub, "legal-v2") == names["job"].vocabulary_id


def test_a_detached_job_can_be_watched_and_says_why_it_failed(server):
    train = ("train", "broken.jsonl", "--vocab-size", 1000, "--no-upload", "--detach")
    job_id = run(server, *train).strip()
    assert "--skip-invalid" in run(server, "vocab", "watch", job_id, status=1)
    assert "had already failed" in run(server, "vocab", "cancel", job_id, status=1)
    (row,) = (line for line in run(server, "vocab", "jobs").splitlines() if job_id in line)
    assert "failed" in row
    assert json.loads(run(server, "vocab", "jobs", "--json"))[-1]["id"] == job_id


def test_ctrl_c_cancels_the_job(server):
    server.site.tripwire.hold_trainers()
    train = ["train", "speeches.jsonl.gz", "--vocab-size", "1000", "--no-upload"]
    command = [*LENGTHMAX, *train, "--server", server.address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        job_id = process.stderr.readline().split()[-1].rstrip(".")
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert server.admin.job(job_id).state == JOB_STATE_CANCELLED


def test_a_vocabulary_s_life_from_upload_to_deletion(server, tmp_path):
    old, new = tiny(21), tiny(22)
    name = ("--name", "by-hand")
    assert run(server, "vocab", "upload", saved(old, tmp_path), *name) == f"{old.id}\n"
    assert "no earlier" in run(server, "vocab", "rollback", *name, status=1)
    run(server, "vocab", "upload", saved(new, tmp_path))
    assert old.id in run(server, "vocab", "activate", new.id, *name)
    assert serving(server.stub, "by-hand") == new.id

    assert f"{new.id}  by-hand" in run(server, "vocab", "list")
    stored = json.loads(run(server, "vocab", "list", "--json"))
    assert stored == json.loads(run(server, "stats", "--json"))["vocabularies"]
    listed = {v["id"]: v["names"] for v in stored}
    assert (listed[old.id], listed[new.id]) == ([], ["by-hand"])
    run(server, "vocab", "download", "by-hand", "-o", tmp_path / "copy.json")
    assert Tokenizer.load(tmp_path / "copy.json").id == new.id
    assert run(server, "vocab", "download", old.id).encode() == old.to_bytes()

    assert "served as 'by-hand'" in run(server, "vocab", "delete", new.id, status=1)
    run(server, "vocab", "rollback", *name)
    assert serving(server.stub, "by-hand") == old.id
    run(server, "vocab", "delete", new.id, "by-hand", old.id)
    assert "no vocabulary has the id" in run(server, "vocab", "download", old.id, status=1)


def test_an_argument_that_no_message_can_hold_is_a_usage_error(server):
    train = ("train", "speeches.jsonl.gz", "--no-upload", "--vocab-size", 1000)
    for command in [(*train, "--threads", 2**33), ("vocab", "activate", "caf\udce9")]:
        run_cli(*command, "--server", server.address, status=2)


def test_the_variable_alone_does_not_send_a_local_command_to_a_server(server, tmp_path):
    (tmp_path / "a.txt").write_text("one of the few, one of the many")
    command = ["train", str(tmp_path / "a.txt"), "--vocab-size=262", f"--output={tmp_path}/v.json"]
    runner = CliRunner(env={"LENGTHMAX_SERVER": server.address})
    before = server.admin.jobs()
    refusal = runner.invoke(main, command)
    assert refusal.exit_code == 2
    assert "pass --server" in refusal.stderr
    assert "env -u LENGTHMAX_SERVER" in refusal.stderr
    assert server.admin.jobs() == before

    assert runner.invoke(main, [*command, "--store-only"]).exit_code == 0
    assert server.admin.jobs()[-1].vocabulary_id == Tokenizer.load(tmp_path / "v.json").id


def test_a_failed_job_is_retried_or_discarded(server, corpus_dir):
    late = corpus_dir / "late.jsonl"
    late.write_text('{"text": "cut')
    first, second = (
        server.admin.wait(server.admin.train(request(paths=[late.name], store_only=True))).id
        for _ in range(2)
    )
    late.write_text('{"text": "one of the few, one of the many"}')
    result = run(server, "vocab", "retry", first)
    late.unlink()
    assert result.strip() == server.admin.jobs()[-1].vocabulary_id
    assert "Discarded" in run(server, "vocab", "discard", second)
    assert "cannot be retried" in run(server, "vocab", "retry", second, status=1)


def test_the_model_preset_gives_the_librarys_vocabulary(server, documents):
    flags = ("--preset", "model", "--join", ", ", "--no-split-endings", "--vocab-size", 700)
    id = run(server, "train", "speeches.jsonl.gz", "--no-upload", "--name", "model", *flags).strip()
    local = train(
        texts=documents, preset="model", joins=[", "], split_endings=False, vocab_size=700
    )
    assert id == local.id == serving(server.stub, "model")
    text = " of the people, of therapy"
    with Client(server.address, vocabulary="model") as client:
        assert client.encode(text) == local.encode(text)
