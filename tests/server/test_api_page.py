import re
from pathlib import Path

from support.server import shared_server

PAGE = Path(__file__).parents[2] / "docs/reference/api.md"


def test_the_examples_run_and_their_assertions_hold():
    examples = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert len(examples) >= 5
    scope = {}
    exec("".join(examples).replace("127.0.0.1:50051", shared_server().address), scope)
    scope["channel"].close()
