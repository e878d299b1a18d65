"""At a release, add what is new to the pinned lists: `cd tests && python -m released.pin`.

It refuses to change or drop anything that is pinned.
"""

import sys

from released import ids
from released.surface import PARTS, listing


def pin_surface(path, current):
    if broken := listing.breaks(listing.read(path), current):
        sys.exit("\n".join(broken))
    listing.write(path, current)


def pin_ids(name, rule):
    pinned, current = ids.pinned(name, rule), ids.results(ids.load(name, rule))
    if changed := [text for text in pinned if current.get(text) != pinned[text]]:
        sys.exit(f"{name} under {rule} has other ids for: {', '.join(changed)}")
    with ids.PINNED.open("a") as file:
        file.writelines(
            f"{name} {rule} {text} {current[text]}\n" for text in current if text not in pinned
        )


def main():
    for name in ids.VOCABULARIES:
        for rule in ids.RULES:
            pin_ids(name, rule)
    for part, surface in PARTS.items():
        pin_surface(listing.path_of(part), surface())


if __name__ == "__main__":
    main()
