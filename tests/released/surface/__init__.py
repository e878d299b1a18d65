"""All that programs can rely on. Each part is listed in the `.txt` file of its name."""

from released.surface import commands, http_port, library, protos

PARTS = {
    "library": library.surface,
    "commands": commands.surface,
    "protos": protos.surface,
    "http": http_port.surface,
}
