"""The Python surface: the names that the docs show, with their members and parameters."""

import ast
import inspect
import sys
import textwrap
from contextlib import suppress
from importlib import import_module
from typing import get_args, get_origin

from typing_extensions import Unpack

from released.surface.documented import documented
from released.surface.listing import REQUIRED, default

PACKAGES = [
    "lengthmax",
    "lengthmax.adaptation",
    "lengthmax.client",
    "lengthmax.cluster",
    "lengthmax.corpus",
    "lengthmax.evaluation",
    "lengthmax.export",
    "lengthmax.sharding",
    "lengthmax.training",
    "lengthmax.trial",
]
# Public, though in no package's `__all__`.
OTHER_NAMES = {
    "lengthmax.errors": ["InputError", "LengthmaxError", "MissingExtraError", "VocabularyError"],
    "lengthmax.evaluation.baselines": ["train_baseline"],
    "lengthmax.evaluation.peers": ["load_peer"],
}
# Callers get these from a function. Their constructors take the library's own parts.
NOT_CONSTRUCTED = {"Tokenizer", "Encoding", "StablePrefix"}
PROTOCOLS = {
    f"__{name}__" for name in ("enter", "exit", "aenter", "aexit", "len", "iter", "getitem", "call")
}


def surface():
    return documented(exported())


def exported():
    modules = {package: import_module(package).__all__ for package in PACKAGES} | OTHER_NAMES
    return {
        entry: traits
        for module, names in modules.items()
        for name in names
        for entry, traits in describe(f"{module}.{name}", getattr(import_module(module), name))
    }


def describe(name, value):
    """Pairs of a name and its traits, for `value` and all that belongs to it."""
    if get_origin(value):
        yield name, ["type"]
    elif inspect.isclass(value):
        bases = [base for base in value.__mro__[1:] if issubclass(base, Exception)]
        yield name, ["class", *(f"caught as {base.__name__}" for base in bases)]
        if inspect.isfunction(value.__init__) and value.__name__ not in NOT_CONSTRUCTED:
            yield from _parameters(name, value.__init__, bound=True)
        yield from _members(name, value)
    elif callable(value):
        yield name, [_kind(value, "function")]
        yield from _parameters(name, value, bound=False)
    elif isinstance(value, str):
        yield name, ["string"]
    else:
        yield name, [f"holds {item!r}" for item in value]


def _members(owner, cls, within=()):
    for member, annotation in _attributes(cls).items():
        name = f"{owner}.{member}"
        if member.startswith("_") and member not in PROTOCOLS:
            continue
        stored = inspect.getattr_static(cls, member, None)
        if isinstance(stored, classmethod | staticmethod):
            yield name, ["class method"]
            yield from _parameters(name, stored.__func__, bound=isinstance(stored, classmethod))
        elif inspect.isfunction(stored):
            yield name, [_kind(stored, "method")]
            if member not in PROTOCOLS:
                yield from _parameters(name, stored, bound=True)
        else:
            yield name, ["attribute"]
        for result in _unexported_classes(annotation):
            if result not in (cls, *within):
                yield from _members(name, result, (cls, *within))


def _attributes(cls):
    """Each member's name, with the type that it holds or returns if that is declared."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.partition(".")[0] != cls.__module__.partition(".")[0]:
            continue
        found |= dict.fromkeys(_set_on_self(base))
        for name, value in vars(base).items():
            function = value.fget if isinstance(value, property) else getattr(value, "func", value)
            found[name] = _annotations(function).get("return") if callable(function) else None
        found |= _annotations(base)
    return found


def _set_on_self(cls):
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name


def _annotations(value):
    with suppress(NameError, TypeError):  # some make sense only to a type checker
        return inspect.get_annotations(value, eval_str=True)
    return inspect.get_annotations(value)


def _unexported_classes(annotation):
    for argument in get_args(annotation):
        yield from _unexported_classes(argument)
    module = getattr(annotation, "__module__", "")
    if inspect.isclass(annotation) and module.startswith("lengthmax."):
        generated_or_compiled = module.endswith(("_pb2", "_engine"))
        exported = any(
            getattr(sys.modules[package], annotation.__name__, None) is annotation
            for package in PACKAGES
        )
        if not (generated_or_compiled or exported):
            yield annotation


def _kind(function, noun):
    return f"async {noun}" if inspect.iscoroutinefunction(function) else noun


def _parameters(owner, function, *, bound):
    parameters = list(inspect.signature(function).parameters.values())[bound:]
    for position, parameter in enumerate(parameters):
        if parameter.kind is parameter.VAR_POSITIONAL:
            yield f"{owner}(*)", [f"position {position}"]
        elif parameter.kind is parameter.VAR_KEYWORD:
            yield from _keywords(owner, _annotations(function).get(parameter.name))
        else:
            traits = [] if parameter.kind is parameter.KEYWORD_ONLY else [f"position {position}"]
            traits += [] if parameter.kind is parameter.POSITIONAL_ONLY else ["keyword"]
            traits += [
                REQUIRED if parameter.default is parameter.empty else default(parameter.default)
            ]
            yield f"{owner}({parameter.name})", traits


def _keywords(owner, annotation):
    if get_origin(annotation) is not Unpack:
        yield f"{owner}(**)", ["keyword"]
        return
    (options,) = get_args(annotation)
    for name in options.__annotations__:
        required = [REQUIRED] if name in options.__required_keys__ else []
        yield f"{owner}({name})", ["keyword", *required]
