"""Progress, snapshots, cancelling and resuming."""

import errno
import json
import shutil
from itertools import groupby

import pytest

from lengthmax import InputError, Tokenizer, train
from lengthmax.training import TrainingCancelledError, TrainingWarning
from lengthmax.training.checkpoint import _checksum


@pytest.fixture(scope="module")
def controls(paragraphs):
    return {"texts": paragraphs[:80], "vocab_size": 700, "refine_rounds": 2}


@pytest.fixture(scope="module")
def expected(controls):
    return train(**controls).id


def steps_done(folder):
    path = folder / "checkpoint.json"
    return json.loads(path.read_text())["state"]["steps_done"] if path.exists() else 0


def interrupt(controls, folder, after_step):
    with pytest.raises(TrainingCancelledError):
        train(
            **controls,
            checkpoint_dir=folder,
            checkpoint_seconds=0,
            cancelled=lambda: steps_done(folder) >= after_step,
        )
    assert [path.name for path in folder.iterdir()] == ["checkpoint.json"]


def test_progress_and_snapshots(paragraphs):
    seen, snapshots = [], []
    result = train(
        texts=paragraphs,
        vocab_size=2000,
        on_progress=seen.append,
        on_snapshot=snapshots.append,
        snapshot_seconds=0,
    )
    stages = [stage for stage, _ in groupby(progress.stage for progress in seen)]
    assert stages == ["read", "grow", "refine", "done"]
    fractions = [progress.fraction for progress in seen]
    assert fractions == sorted(fractions)
    assert (seen[-1].fraction, seen[-1].vocab_size) == (1, 2000)
    assert any(progress.seconds_left for progress in seen)
    measured = sum(map(result.count, paragraphs)) / sum(map(len, paragraphs))
    assert seen[-1].tokens_per_char == pytest.approx(measured, rel=0.01)
    assert len({snapshot.id for snapshot in snapshots}) >= 4
    assert snapshots[0].vocab_size < snapshots[-1].vocab_size <= 2000


def test_a_run_stopped_after_every_step_gives_the_same_vocabulary(controls, expected, tmp_path):
    for step in range(1, 11):
        interrupt(controls, tmp_path, step)
        assert steps_done(tmp_path) == step
    notices = []
    resumed = train(**controls, checkpoint_dir=tmp_path, threads=3, on_notice=notices.append)
    assert resumed.id == expected
    assert "after step 10 of 11" in notices[-1]
    assert not list(tmp_path.iterdir())


def test_another_runs_checkpoint_is_refused_and_kept(controls, expected, tmp_path):
    def never_read():
        pytest.fail("the settings are to be checked first")
        yield

    interrupt(controls, tmp_path, 3)
    before = (tmp_path / "checkpoint.json").read_bytes()
    for change, message in [
        ({"texts": [text.replace("e", "a", 1) for text in controls["texts"]]}, "other text"),
        ({"split_digits": True}, r"other settings \(split_digits was false, not true\)"),
        ({"joins": [">"]}, r'joins was \[\], not \[">"\]'),
        ({"extend": Tokenizer.from_tokens(["ab"])}, "other settings.*--extend"),
    ]:
        with pytest.raises(InputError, match=f"{message}.*--checkpoint-dir"):
            train(**controls | {"texts": never_read()} | change, checkpoint_dir=tmp_path)
        assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
    assert train(**controls, checkpoint_dir=tmp_path).id == expected


def test_a_checkpoint_can_gain_fields_and_settings(controls, expected, tmp_path):
    interrupt(controls, tmp_path, 3)
    path = tmp_path / "checkpoint.json"
    document = json.loads(path.read_text())
    document["state"]["of_a_later_release"] = 1
    del document["state"]["settings"]["split_digits"]
    path.write_text(json.dumps({**document, "sha256": _checksum(document["state"])}))
    with pytest.raises(InputError, match="split_digits was false"):
        train(**controls, split_digits=True, checkpoint_dir=tmp_path)
    notices = []
    assert train(**controls, checkpoint_dir=tmp_path, on_notice=notices.append).id == expected
    assert "after step 3" in notices[-1]


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:200], lambda data: data.replace(b" the", b" thy"), lambda _: b"[]"],
)
def test_a_damaged_checkpoint_is_set_aside(controls, expected, tmp_path, damage):
    interrupt(controls, tmp_path, 2)
    path = tmp_path / "checkpoint.json"
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.warns(TrainingWarning, match="damaged"):
        assert train(**controls, checkpoint_dir=tmp_path).id == expected
    assert (tmp_path / "checkpoint.damaged").read_bytes() == damaged


def test_a_result_that_cannot_be_written_is_not_lost(controls, expected, tmp_path):
    folder = tmp_path / "vanishing"
    folder.mkdir()

    def remove_folder(_progress):
        shutil.rmtree(folder, ignore_errors=True)

    with pytest.raises(OSError) as caught:
        train(
            **controls,
            checkpoint_dir=tmp_path / "run",
            output=folder / "vocab.json",
            on_progress=remove_folder,
        )
    assert (caught.value.errno, steps_done(tmp_path / "run")) == (errno.ENOENT, 11)
    assert train(**controls, checkpoint_dir=tmp_path / "run").id == expected


def test_two_runs_cannot_share_a_folder(controls, tmp_path):
    def start_another(_notice):
        train(**controls, checkpoint_dir=tmp_path)

    with pytest.raises(InputError, match="another training run"):
        train(**controls, checkpoint_dir=tmp_path, on_notice=start_another)


def test_a_newer_format_is_refused_and_kept(controls, tmp_path):
    path = tmp_path / "checkpoint.json"
    path.write_text(newer := json.dumps({"format": "lengthmax-checkpoint", "version": 3}))
    with pytest.raises(InputError, match="newer lengthmax"):
        train(**controls, checkpoint_dir=tmp_path)
    assert path.read_text() == newer
