"""Recognising by name the files that come with data but are not data, and `--exclude`."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase, translate
from pathlib import PurePath

SYSTEM, MARKER = "system file", "job bookkeeping file"
CACHE = "cached or stale Arrow file"
CARD, LICENCE, METADATA = "dataset card", "licence", "metadata file"


def _any_of(*globs: str) -> re.Pattern[str]:
    return re.compile("|".join(map(translate, globs)), re.IGNORECASE)


_SYSTEM_FILE = _any_of(
    *("Thumbs.db", "ehthumbs*.db", "desktop.ini", "Icon\r", "*Zone.Identifier", "~$*.???*")
)
_SYSTEM_FOLDER = _any_of("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "lost+found")
_MARKER_FILE = _any_of(
    *("_SUCCESS", "_SUCCESS.*crc", "_metadata", "_common_metadata", "_committed_[0-9v]*"),
    *("_started_[0-9]*", "*_$folder$", "*._COPYING_", "*.csv.metadata", "*.txt.metadata"),
    *("????????-????-????-????-????????????.metadata", "????????-????-????-????-*-manifest.csv"),
)
_MARKER_FOLDER = _any_of(
    "_delta_log", "_spark_metadata", "_symlink_format_manifest", "_change_data"
)
_UNFINISHED_FOLDER = _any_of("_temporary", "__magic", "__magic_job-*")
DATASET_METADATA = _any_of(
    *("dataset_info.json", "dataset_infos.json", "dataset_dict.json", "dataset-metadata.json"),
    *("datapackage.json", "croissant.json"),
)
_TRIAL_FILE = re.compile(r"trial-[a-z]+-[0-9a-f]{16}\.\w+")  # As `lengthmax trial` names them.
_CHECKSUMS = re.compile(r"checksums?|(md5|sha\d+)sums?", re.IGNORECASE)
_BOILERPLATE = {
    CARD: re.compile(r"(readme|data(set)?[-_]?card|datasheet)([-_.]\w\w)?", re.IGNORECASE),
    LICENCE: re.compile(r"(un)?licen[cs]es?([-_].*)?|copying|copyright|notice", re.IGNORECASE),
    METADATA: re.compile(rf"citation|changelog|authors|{_CHECKSUMS.pattern}", re.IGNORECASE),
}
_BOILERPLATE_SUFFIXES = {"", ".md", ".txt", ".rst", ".html", ".cff", ".bib"}
_CHECKSUM_SUFFIXES = {".md5", ".sha1", ".sha256", ".sha512"}

JOB_PART = re.compile(r"part-([mr]-)?\d{5}.*|\d{6}_\d(_copy_\d+)?(\.\w+)*")
JOB_OUTPUT_MARKER = re.compile(r"_SUCCESS|_delta_log|part-([mr]-)?00000.*|000000_0.*")
"""Only a first part counts, since a note may well be called `202401_1.txt`."""
SETTINGS = re.compile(
    r"(.*[-_.])?(config|index|info|manifest|meta|metadata|schema|settings|state|stats|statistics)"
    r"\.json",
    re.IGNORECASE,
)
"""JSON that describes data, unless it turns out to have the text column."""
MANIFEST = _any_of(
    *("package.json", "tsconfig.json", "composer.json", "deno.json", "pyproject.toml", "setup.py"),
    *("Cargo.toml", "go.mod", "pom.xml", "build.gradle*", "CMakeLists.txt", "Gemfile", "*.sln"),
    *("*.csproj", "Package.swift", "pubspec.yaml", "mix.exs"),
)
LOCK_FILE = _any_of("*[-.]lock.json", "npm-shrinkwrap.json")
_CODE_SUFFIX = re.compile(
    r"\.(asm|bash|bat|c|cc|clj|cpp|cs|css|cu|cxx|dart|erl|ex|exs|go|h|hpp|hs|ipynb|java|jl|js"
    r"|jsx|kt|lua|m|mjs|ml|php|pl|proto|ps1|py|pyi|r|rb|rs|scala|scss|sh|sql|svelte|swift|ts|tsx"
    r"|vue|zig)",
    re.IGNORECASE,
)
TOOLING = _any_of(
    "*.yaml", "*.yml", "*.toml", "*.cfg", "*.lock", "*.svg", "requirements*.txt", "Makefile"
)


def never_a_document(below: Sequence[str]) -> str | None:
    """What to call a file that is never a document, given its path below the input."""
    *folders, name = below
    # A folder that cannot be listed comes here as if it were a file.
    if _SYSTEM_FILE.match(name) or any(map(_SYSTEM_FOLDER.match, below)):
        return SYSTEM
    if any(map(_UNFINISHED_FOLDER.match, folders)):
        return "unfinished part"
    if _MARKER_FILE.match(name) or any(map(_MARKER_FOLDER.match, folders)):
        return MARKER
    if _TRIAL_FILE.fullmatch(name):
        return "working file"
    return METADATA if DATASET_METADATA.match(name) else None


def boilerplate(name: PurePath) -> str | None:
    """What to call a README, a licence or the like, which is read only among plain text."""
    suffix = name.suffix.lower()
    if suffix in _CHECKSUM_SUFFIXES:
        return METADATA
    stem = name.stem if suffix in _BOILERPLATE_SUFFIXES else name.name
    if suffix in _BOILERPLATE_SUFFIXES or suffix[1:].isdigit():  # LICENSE-2.0
        return next((noun for noun, stems in _BOILERPLATE.items() if stems.fullmatch(stem)), None)
    return None


def is_checksums(name: PurePath) -> bool:
    return name.suffix.lower() in _CHECKSUM_SUFFIXES or _CHECKSUMS.fullmatch(name.stem) is not None


def is_code(name: PurePath) -> bool:
    return _CODE_SUFFIX.fullmatch(name.suffix) is not None


def is_excluded(name: PurePath, first: int, globs: Sequence[str]) -> bool:
    """Whether a glob matches the end of the file's path, or of a folder's from part `first` on."""
    for glob in globs:
        last = len(name.parts) - glob.endswith("/")
        ends = range(first + 1, last + 1)
        if any(_ends_with(name.parts[:end], PurePath(glob).parts) for end in ends):
            return True
    return False


def _ends_with(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    reached = set(range(len(parts) + 1))
    for glob in pattern:
        if glob == "**":
            reached = set(range(min(reached, default=len(parts) + 1), len(parts) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(parts) and fnmatchcase(parts[at], glob)}
    return bool(pattern) and len(parts) in reached
