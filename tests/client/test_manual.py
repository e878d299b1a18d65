import re
from pathlib import Path

from support.server import shared_server

MANUAL = Path(__file__).parents[2] / "docs/reference/client.md"


def test_the_examples_run():
    examples = re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    assert len(examples) == 3
    exec("\n".join(examples).replace("127.0.0.1:50051", shared_server().address), {})
