"""The folder that a trial resumes from."""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path

FORMAT_VERSION = 1

_NAME = re.compile(r"[a-z]+-[0-9a-f]{16}\.\w+")


def digest(*facts: object) -> str:
    return hashlib.sha256(json.dumps([FORMAT_VERSION, *facts]).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class TrialFolder:
    """Each file is named after all that decides its content, and appears only when it is whole.

    So a trial with another seed or one more tokenizer reuses what it can, and overwrites nothing.
    """

    path: Path

    def file(self, kind: str, key: str, suffix: str) -> Path:
        return self.path / f"{kind}-{key}{suffix}"

    def holds(self, path: Path) -> bool:
        """Whether a trial wrote `path`, which is then no input even if it lies among the inputs."""
        return path.parent == self.path and _NAME.fullmatch(path.name) is not None
