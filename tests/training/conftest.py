import pytest


@pytest.fixture(scope="session")
def paragraphs(speeches):
    """About 130 KB of real text in short documents."""
    return cut_up(speeches[-40:-20], 6500)


@pytest.fixture(scope="session")
def held_out(speeches):
    return cut_up(speeches[-20:], 3000)


def cut_up(speeches, length):
    return [text[at : at + 500] for text in speeches for at in range(0, length, 500) if text[at:]]
