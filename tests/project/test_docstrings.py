"""Every public name has a docstring, and every example in a docstring gives what it shows."""

import ast
import doctest
import inspect
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

import lengthmax
from released.surface import library
from support.server import shared_server

SOURCE = Path(lengthmax.__file__).parent
INTERNAL = {"Split.parts"}


def modules_with_examples():
    """Found by their text, because importing every module would need PyTorch."""
    for path in sorted(SOURCE.rglob("*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            parts = path.relative_to(SOURCE.parent).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__")


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    """They run in an empty folder. In a client's examples, `address` is a real server's."""
    monkeypatch.chdir(tmp_path)
    given = {"address": shared_server().address} if name.startswith("lengthmax.client") else {}
    result = doctest.testmod(import_module(name), extraglobs=given, verbose=False, report=False)
    assert result.attempted and not result.failed


def test_every_public_name_has_a_docstring():
    exported = {package: import_module(package).__all__ for package in library.PACKAGES}
    missing = {
        f"{item.__module__}.{item.__qualname__}"
        for module, names in (exported | library.OTHER_NAMES).items()
        for name in names
        for item in definitions(getattr(import_module(module), name))
        if not has_docstring(item)
    }
    assert not missing, "\n".join(sorted(missing))


def definitions(value, within=()):
    """A function; or a class, its methods and properties, and the classes that they hand out."""
    if inspect.isfunction(value):
        yield value
    elif inspect.isclass(value) and value not in within:
        yield value
        for member, annotation in library._attributes(value).items():
            if member.startswith("_") or f"{value.__name__}.{member}" in INTERNAL:
                continue
            yield from definitions(function_behind(inspect.getattr_static(value, member, None)))
            for result in library._unexported_classes(annotation):
                yield from definitions(result, (value, *within))


def function_behind(member):
    """None for a plain attribute."""
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    function = inspect.unwrap(getattr(member, "__func__", member))
    return function if inspect.isfunction(function) else None


def has_docstring(item):
    if inspect.isclass(item):
        # From the source, because a dataclass with no docstring gets its signature as `__doc__`.
        return bool(ast.get_docstring(ast.parse(inspect.getsource(item)).body[0]))
    return bool(item.__doc__)
