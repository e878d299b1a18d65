"""Training and sharding on one and on two Ray workers, each a node pinned to its own core.

Training takes one round of refinement, which has every kind of pass. Results must equal a local
run's. The driver is not pinned, so beside one worker it has a core to itself, and beside two none.
"""

import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import common
import ray_projection
from lengthmax import train
from lengthmax.cluster import Executor, ThreadExecutor, open_executor
from lengthmax.cluster.connect import credentials_of
from lengthmax.cluster.local import LocalCluster
from lengthmax.cluster.ray_executor import PassReport
from lengthmax.corpus import Corpus
from lengthmax.sharding import ShardSettings, tokenize_corpus
from lengthmax.training import TrainSettings
from lengthmax.training.schedule import ROUNDS
from ray_projection import CORES, CORPUS_BYTES, Projection
from ray_warm_up import warm_up


@dataclass
class Run:
    size: int
    answer: object = None
    seconds: float = 0.0
    passes: list[PassReport] = field(default_factory=list)

    @property
    def pass_seconds(self) -> float:
        return sum(report.seconds for report in self.passes)

    @property
    def driver_seconds(self) -> float:
        return self.seconds - self.pass_seconds


def recorded(source: Path, work: Callable[[str], object]) -> Run:
    run, handler = Run(source.stat().st_size), logging.Handler()
    handler.emit = lambda record: run.passes.append(record.report)
    logger = logging.getLogger("lengthmax.cluster")
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    with tempfile.TemporaryDirectory(dir=common.WORK) as folder:
        began = time.perf_counter()
        run.answer = work(folder)
        run.seconds = time.perf_counter() - began
    logger.removeHandler(handler)
    return run


def run_both(executor: Executor, small: Path, large: Path, vocab_size: int) -> dict[str, Run]:
    ray = "auto" if executor.remote else None
    settings = TrainSettings(vocab_size=vocab_size, refine_rounds=1)
    training = recorded(
        small, lambda at: train(small, settings=settings, ray=ray, checkpoint_dir=at)
    )
    tokenizer, training.answer = training.answer, training.answer.id
    corpus = Corpus(large)
    layout = ShardSettings(shard_size=corpus.size // 20 + 1)
    sharding = recorded(
        large, lambda at: tokenize_corpus(corpus, tokenizer, at, settings=layout, executor=executor)
    )
    return {"train": training, "tokenize-corpus": sharding}


def print_scaling(one: dict[str, Run], two: dict[str, Run]) -> None:
    common.print_table(
        f"Seconds in the distributed passes, on {common.machine()}",
        ["", "input MB", "one worker", "two workers", "speed-up", "driver alone s", "its share"],
        [
            [
                name,
                f"{run.size / 1e6:,.0f}",
                f"{one[name].pass_seconds:.1f}",
                f"{run.pass_seconds:.1f}",
                f"{one[name].pass_seconds / run.pass_seconds:.2f}x",
                f"{run.driver_seconds:.1f}",
                f"{run.driver_seconds / run.seconds:.0%}",
            ]
            for name, run in two.items()
        ],
    )


def print_projection(runs: dict[str, Run], dispatch: float) -> None:
    """After its first read, training counts for the share of the corpus that its rounds see."""
    rounds = sum(round.corpus_share for round in ROUNDS)
    splits = CORPUS_BYTES // ShardSettings().shard_size
    rows = []
    for name, run in runs.items():
        projection = Projection(driver=run.driver_seconds * (len(ROUNDS) if name == "train" else 1))
        reading, *later = run.passes
        projection.add(reading, run.size, splits, dispatch, 1)
        for report in later:
            items = report.items * CORES // ray_projection.MEASURED_WORKERS
            projection.add(report, run.size, items, dispatch, rounds)
        rows.append(projection.row(name))
    title = f"{ray_projection.TITLE}; {dispatch * 1000:.1f} ms to dispatch a task"
    common.print_table(title, ray_projection.HEADER, rows)


def main() -> None:
    options = common.Parser(__doc__).parse_args()
    first_core, second_core = common.two_cores()
    sizes = (30 * 10**6, 200 * 10**6) if options.quick else (110 * 10**6, 500 * 10**6)
    small, large = (common.repeated_corpus(options.corpus, size)[0] for size in sizes)
    work = (small, large, 10_000 if options.quick else 50_000)

    local = run_both(ThreadExecutor(), *work)
    with LocalCluster() as cluster:
        cluster.environment["PYTHONPATH"] = os.pathsep.join(sys.path)
        with common.on_cores([first_core]):
            cluster.add_node(1)
        with credentials_of(cluster), open_executor(cluster.address) as executor:
            warm_up(executor)
            one = run_both(executor, *work)
            with common.on_cores([second_core]):
                cluster.add_node(1)
            dispatch = warm_up(executor)
            two = run_both(executor, *work)
    for name, run in local.items():
        if not run.answer == one[name].answer == two[name].answer:
            sys.exit(f"{name} on Ray differs from the local run")

    print_scaling(one, two)
    print_projection(two, dispatch)


if __name__ == "__main__":
    main()
