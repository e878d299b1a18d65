"""Which of the library's names the manual shows. Only those are public."""

import re

from released.surface.listing import REQUIRED
from support.docs import ROOT

# The words in an example's strings name nothing.
SAMPLE_TEXT = re.compile(r"""\B"[^"`\n]*"|(\bb|\B)'[^'`\n]*'""")


def pages(root=ROOT):
    """For each page, the names in its code. A flag counts for the keyword of the same name."""
    for page in [root / "README.md", *root.glob("docs/**/*.md")]:
        code = " ".join(re.findall(r"```.*?```|`[^`]*`", page.read_text(), re.S))
        code = SAMPLE_TEXT.sub("", code)
        flags = {flag.replace("-", "_") for flag in re.findall(r"--([\w-]+)", code)}
        modules = set(re.findall(r"lengthmax\.\w+", code))
        yield {"lengthmax", *modules, *flags, *re.findall(r"\w+", code)}


def documented(surface, root=ROOT):
    """The entries that one page shows whole: the module, the name, its member and its keyword."""
    shown = list(pages(root))
    return {
        name: traits
        for name, traits in surface.items()
        if any(_words(name, traits) <= page for page in shown)
    }


def _words(name, traits):
    path, _, parameter = name.removesuffix(")").partition("(")
    package, *parts = path.split(".")
    if len(parts) > 1 and parts[0].islower():
        package = f"{package}.{parts.pop(0)}"
    # `with`, `len()` and the like need no name, and nor does an argument that every call gives.
    unnamed = REQUIRED in traits or not parameter.isidentifier()
    protocols = {part for part in parts[1:] if part.startswith("__")}
    return {package, *parts, *([] if unnamed else [parameter])} - protocols
