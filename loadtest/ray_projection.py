"""A model of a run on a large cluster, from the passes of a run on two workers.

A pass takes its work divided by the cores, plus all that does not shrink with more of them:

- the part of the measured pass that was not work (start, the last merge, the driver's handling);
- the driver's time to give each core its first task, and by how much it falls behind later;
- half of an item's time, for the workers that wait for the last items;
- sending the shared value to each node, and the results to the driver;
- a merge and its transfer for each level of the tree.

Storage is taken to keep up; the read rate that this asks of it is part of the result.
"""

import math
from dataclasses import dataclass

from lengthmax.cluster.ray_executor import MERGE_WIDTH, PassReport

CORES = 256
NODES = 16
CORPUS_BYTES = 10**12
LINK_BYTES_PER_SECOND = 1.25e9
MEASURED_WORKERS = 2


@dataclass
class Projection:
    work: float = 0.0
    overhead: float = 0.0
    driver: float = 0.0
    passes: float = 0

    @property
    def seconds(self) -> float:
        return self.work + self.overhead + self.driver

    def add(self, report: PassReport, size: int, items: int, dispatch: float, times: float) -> None:
        """Count `times` a pass that was measured on `size` bytes, and would have `items`."""
        work = report.worker_seconds * CORPUS_BYTES / size / CORES
        overhead = max(0.0, report.seconds - report.worker_seconds / MEASURED_WORKERS)
        overhead += CORES * dispatch + max(0.0, items * dispatch - work)
        overhead += work * CORES / items / 2
        overhead += (NODES * report.shared_bytes + report.driver_bytes) / LINK_BYTES_PER_SECOND
        if report.merges:
            inputs = MERGE_WIDTH * report.result_bytes / (report.tasks + report.merges)
            merge = report.merge_seconds / report.merges + inputs / LINK_BYTES_PER_SECOND
            overhead += merge * (math.log(items, MERGE_WIDTH) + items / CORES)
        self.work += times * work
        self.overhead += times * overhead
        self.passes += times

    def row(self, name: str) -> list[str]:
        return [
            name,
            f"{self.work:,.0f}",
            f"{self.overhead:,.0f}",
            f"{self.driver:,.0f}",
            f"{self.work / self.seconds:.0%}",
            f"{self.passes * CORPUS_BYTES / self.seconds / 1e9:.1f}",
        ]


HEADER = ["", "work s", "overhead s", "driver alone s", "efficiency", "storage reads GB/s"]
TITLE = (
    f"PROJECTION, not a measurement: {CORPUS_BYTES / 1e12:.0f} TB on {CORES} such cores,"
    f" in {NODES} nodes with {LINK_BYTES_PER_SECOND * 8 / 1e9:.0f} Gbit/s links"
)
