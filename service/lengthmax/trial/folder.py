"""The folder that a trial resumes from."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

FORMAT_VERSION = 1


def digest(*facts: object) -> str:
    return hashlib.sha256(json.dumps([FORMAT_VERSION, *facts]).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class TrialFolder:
    """Each file is named after all that decides its content, and appears only when it is whole.

    So a trial with another seed or one more tokenizer reuses what it can, and overwrites nothing.
    """

    path: Path

    def file(self, kind: str, key: str, suffix: str) -> Path:
        """Readers of a corpus know such names, and pass over them."""
        return self.path / f"trial-{kind}-{key}{suffix}"
