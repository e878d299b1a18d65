"""What a program that follows the docs can name stays there, and stays in the docs."""

import click
import pytest

from released.pin import pin_surface
from released.surface import PARTS, commands, http_port, library, listing, protos
from released.surface.documented import documented
from support.server import shared_server


@pytest.mark.parametrize("part", PARTS)
def test_all_that_was_released_is_still_there(part):
    released = listing.read(listing.path_of(part))
    assert released
    assert listing.breaks(released, PARTS[part]()) == []


# The rest shows that each kind of break is noticed, and that growth is not taken for one.


def breaks(before, after):
    return "; ".join(listing.breaks(dict(before), dict(after)))


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        (lambda text, size=1, more=2, *, fast=False, new=None: None, ""),
        (lambda text="", size=1, fast=False: None, ""),
        (lambda text, size=1: None, "f(fast) is gone"),
        (lambda text, size=2, *, fast=False: None, "f(size) has lost: default 1"),
        (lambda text, *, size=1, fast=False: None, "f(size) has lost: position 1"),
        (lambda text, more=2, size=1, *, fast=False: None, "f(size) has lost: position 1"),
        (lambda text, /, size=1, *, fast=False: None, "f(text) has lost: keyword"),
        (lambda text, size=1, *, fast=False, new: None, "f(new) has become required"),
    ],
)
def test_changes_to_a_function(changed, complaint):
    before = library.describe("f", lambda text, size=1, *, fast=False: None)
    assert breaks(before, library.describe("f", changed)) == complaint


def test_changes_to_a_class():
    class Before(ValueError):
        def __init__(self):
            self.code = self._own = 1

        def retry(self): ...

        def close(self): ...

    class After(Exception):
        async def retry(self): ...

        def new(self, required): ...

    assert set(breaks(library.describe("E", Before), library.describe("E", After)).split("; ")) == {
        "E has lost: caught as ValueError",
        "E.code is gone",
        "E.close is gone",
        "E.retry has lost: method",
    }


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"type": click.Choice(["a", "b", "c"])}, ""),
        ({"param_decls": ["-r", "--law"]}, "run --rule is gone"),
        ({"param_decls": ["--rule"]}, "run --rule has lost: also -r"),
        ({"type": click.Choice(["a"])}, "run --rule has lost: choice b"),
        ({"default": "b"}, "run --rule has lost: default 'a'"),
        ({"envvar": None}, "run --rule has lost: variable RULE"),
        ({"required": True}, "run --rule has become required"),
    ],
)
def test_changes_to_a_flag(change, complaint):
    def described(**settings):
        return commands.describe("run", click.Command("run", params=[click.Option(**settings)]))

    flag = {"param_decls": ["-r", "--rule"], "type": click.Choice(["a", "b"])}
    flag |= {"default": "a", "envvar": "RULE"}
    assert breaks(described(**flag), described(**flag | change)) == complaint


@pytest.mark.parametrize(
    ("part", "change", "complaint"),
    [
        (lambda file: file.message_type[0].field[0], {"number": 99}, "has lost: number"),
        (lambda file: file.message_type[0].field[0], {"type_name": ".Other"}, "has lost"),
        (lambda file: file.message_type[0].field[0], {"name": "other"}, "is gone"),
        (lambda file: file.enum_type[0].value[1], {"number": 99}, "has lost: number 1"),
        (lambda file: file.service[0].method[0], {"client_streaming": True}, "has lost: takes"),
    ],
)
def test_changes_to_a_proto(part, change, complaint):
    (file,) = (file for file in protos.files() if file.name.endswith("/tokenizer.proto"))
    before = list(protos.describe(file))
    for key, value in change.items():
        setattr(part(file), key, value)
    assert complaint in breaks(before, protos.describe(file))


@pytest.mark.parametrize(
    ("kind", "sample", "complaint"),
    [
        ("gauge", 'jobs{state="done",name="a",new="b"}', ""),
        ("gauge", 'jobs{state="done"}', "jobs has lost: label name"),
        ("gauge", 'jobs{state="over",name="a"}', 'jobs{state="done"} is gone'),
        ("untyped", 'jobs{state="done",name="a"}', "jobs has lost: gauge"),
    ],
)
def test_changes_to_a_metric(kind, sample, complaint):
    before = http_port.metrics('# TYPE jobs gauge\njobs{state="done",name="a"} 1\n')
    assert breaks(before, http_port.metrics(f"# TYPE jobs {kind}\n{sample} 1\n")) == complaint


def test_changes_to_a_route():
    before = {"/healthz": ["GET"], "/tokenize": ["GET"], "/absent": ["GET"]}
    after = http_port.routes(shared_server(), before)
    assert breaks(before, after) == "/tokenize has lost: GET; /absent is gone"


def test_only_what_one_page_shows_is_public(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "README.md").write_text("`Tok.encode('close', add_bos=True)`, and close in prose")
    (tmp_path / "docs/client.md").write_text("`lengthmax.client.Client`, `--time-out`, `secret`")
    shown = ["Tok", "Tok.encode(add_bos)", "Tok.__len__", "client.Client(time_out)"]
    hidden = ["Tok.close", "Tok.secret", "Tok.encode(fast)", "client.Tok", "corpus.Client"]
    surface = {f"lengthmax.{name}": [] for name in shown + hidden}
    assert list(documented(surface, tmp_path)) == [f"lengthmax.{name}" for name in shown]


def test_pinning_adds_and_never_drops(tmp_path):
    path, grown = tmp_path / "list.txt", {"f": ["function"], "f(new)": ["keyword", "default 1"]}
    listing.write(path, {"f": ["function"]})
    pin_surface(path, grown)
    with pytest.raises(SystemExit, match=r"f\(new\) is gone"):
        pin_surface(path, {"f": ["function"]})
    assert listing.read(path) == grown
