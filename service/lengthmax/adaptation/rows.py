"""The rows that phrases add to a model's embeddings and head, and where they start."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

Parts = Sequence[Sequence[int]]

# A phrase's row starts as a weighted sum of the rows of its parts. Each part weighs this much of
# the one after it, since the last part says most about what follows.
EARLIER_PART_WEIGHT = 0.5
LEAST_LIKELY_SHARE = 0.1
RIDGE = 1e-3


class LearnedRows(nn.Module):
    """Each row is its start, a correction of its own, and a shared linear map of its parts.

    Most phrases are rare. Through the map they learn from all the others.
    """

    start: Tensor
    features: Tensor
    unit: Tensor

    def __init__(self, start: Tensor, features: Tensor, unit: Tensor) -> None:
        """`unit` is the size of a large change, so that one learning rate suits every model."""
        super().__init__()
        self.register_buffer("start", start)
        self.register_buffer("features", features, persistent=False)
        self.register_buffer("unit", unit)
        self.own = nn.Parameter(torch.zeros_like(start))
        self.shared = nn.Parameter(start.new_zeros(features.shape[1], start.shape[1]))

    def forward(self, numbers: Tensor | None = None) -> Tensor:
        """Those rows, or all."""
        start, own, features = (
            table if numbers is None else nn.functional.embedding(numbers, table)
            for table in (self.start, self.own, self.features)
        )
        return start + self.unit * (own + features @ self.shared / len(self.shared))


def input_rows(embeddings: Tensor, parts: Parts) -> LearnedRows:
    """Each starts as a weighted sum of its parts, at the length of an ordinary row."""
    unit = _magnitude(embeddings[[id for ids in parts for id in ids]].flatten())
    starts, features = [], []
    for ids in parts:
        rows = embeddings[list(ids)]
        weights = EARLIER_PART_WEIGHT ** torch.arange(len(ids), device=rows.device).flip(0)
        starts.append(weights @ rows)
        features.append(torch.cat([rows[-1], rows[:-1].mean(0), rows[0]]))
    start = torch.stack(starts)
    return LearnedRows(start * unit / _magnitude(start), torch.stack(features) / unit, unit)


def output_rows(
    head: Tensor, firsts: Sequence[int], seconds: Sequence[int], shares: Tensor, states: Tensor
) -> LearnedRows:
    """Rows that start by giving each a share of the probability of the token in `firsts`.

    `states` is a sample of what the head reads.
    """
    start = head[list(firsts)] + shares.log()[:, None] * _constant_direction(states)
    features = head[list(seconds)] - head.mean(0)
    return LearnedRows(start, features / _magnitude(features), 1 / states.abs().sum(1).mean())


def losing_row(head: Tensor, states: Tensor) -> Tensor:
    """The mean of the least likely rows. Its logit is the mean of theirs, so it never leads."""
    count = max(round(len(head) * LEAST_LIKELY_SHARE), 2)
    return head[(head @ states.mean(0)).topk(count, largest=False).indices].mean(0)


def _constant_direction(states: Tensor) -> Tensor:
    """A row whose logit is near 1 for any text. It stands in for the bias that most heads lack."""
    moments = states.T @ states / len(states)
    direction: Tensor = torch.linalg.solve(
        moments + torch.diag(RIDGE * moments.diag() + 1e-12), states.mean(0)
    )
    return direction


def _magnitude(rows: Tensor) -> Tensor:
    return rows.square().mean(-1, keepdim=True).sqrt().clamp(min=1e-12)
