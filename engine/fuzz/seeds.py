"""Writes small valid inputs to `corpus/`, for each fuzz target to start from."""

import gzip
from pathlib import Path

HERE = Path(__file__).parent
CASES = (HERE / "../template/tests/cases.txt").read_text(encoding="utf-8").split("\n")
TEMPLATES = [case.replace("␊", "\n").encode() for case in CASES if case[:1] not in ("", "#", " ")]
FORMATS = [b"%+08.2f %-5d %.2r %%", b"%(z)5s", b"{:*^+12,d} {:08.3e} {!r:.3} {x[a][0]:b} {{}}"]
CHAT = b'[{"role": "user", "content": "one of <s>"}]'
JSON = [
    b'{"messages": %s, "tokens": [1, -2], "add": true, "size": 3, "model": null}' % CHAT,
    b'{"id": [1.5e3, NaN], "text": "a \\"b\\" \\ud83d\\ude42 \\u00e9\\n%s"}' % (b"z" * 70),
    b'[{"a": [{"text": "one two"}, {"text": null}], "text": "x"},\n {"a": {"text": "y"}}, "z"]',
    b'{\n "a": {"text": "%s"},\n "b": {"0": -Infinity, "1": false}\n}' % ("né " * 30).encode(),
]
FILES = [
    *JSON,
    b'{"text": "a\\n"}\r\n\n {"id": [1, {}], " Text": "\\u00e9"}\n{"text": null}',
    b'id,text\r\n1,"a ""b""\nc"\r\n2,d\r\n3,"e \\"f\\""\r\n',
    b"sep=;\nA title\nid; Text\n1; a\n2; b\n",
    b"WARC/1.0\r\nWARC-Type: conversion\r\nContent-Length: 5\r\n\r\nhello\r\n\r\n",
    "id\ttext\n1\tこんにちは\n".encode("utf-16"),
    gzip.compress(b"id,text\n1,a\n", mtime=0),
    b"one\0two\0\0three",
]


def field(number: int, content: bytes) -> bytes:
    return bytes([number << 3 | 2, len(content)]) + content


def message(content: bytes, *, is_compressed: bool) -> bytes:
    return bytes([is_compressed]) + len(content).to_bytes(4, "big") + content


def frame(kind: int, payload: bytes) -> bytes:
    return len(payload).to_bytes(3, "big") + bytes([kind, 0, 0, 0, 0, 1]) + payload


TEXT = field(1, "one of the né <s>".encode())
REQUESTS = [
    TEXT + field(5, field(1, b"<s>") + b"\x18\x01\x30\x02\x38\x01" + field(9, b"\x08\x04\x10\x01")),
    TEXT + field(5, b"\x50\x01\x58\x01") + b"\xfe" + TEXT + field(5, field(8, b"\x08\x02")),
    field(4, field(1, b"a")) + field(4, field(3, field(1, b"\x61\x83\x02"))),
    field(1, CHAT) + field(3, b'[{"a": 1}]') + field(4, b"{}") + b"\x38\x01\x40\x01",
    field(1, b"\x61\xc3\x01\x83\x02") + field(5, b"\x62") + field(6, b"of") + b"\xfe\x08\x63",
]
BODIES = [
    message(TEXT, is_compressed=False) * 2,
    message(gzip.compress(TEXT, mtime=0), is_compressed=True),
]
HEADERS = b"\x83\x40\x0a:authority\x07a:1,b:2\x40\x0a:authority\x7f\x01" + b"," * 128
SEEDS = {
    "chat": [
        bytes([turn]) + "<|start|> a\0<|e\0nd|>\0s\0 [INST]</s>\0<｜é｜><eot>".encode()
        for turn in range(6)
    ],
    "grpc": [
        *(bytes([method, 0x41, 3]) + request for method in range(10) for request in REQUESTS),
        *(bytes([method, 0, 3]) + body for method in range(10) for body in BODIES),
        b"\x00\xff\xf0" + field(3, b"a" * 120) * 3,
    ],
    "json": JSON,
    "readers": [bytes([check, 0, 200]) + file for check in range(8) for file in FILES],
    "stored": [path.read_bytes() for path in HERE.glob("../../tests/fixtures/vocabulary-*.json")],
    "template": [
        *(b"\x03" + template for template in TEMPLATES),
        *(bytes([setting]) + text for setting in (0, 1, 9, 17, 25) for text in FORMATS),
    ],
    "wire": [
        *(bytes([kind, 11]) + request for kind in (0, 1) for request in REQUESTS),
        b"\x02\x0012345678m",
        b"\x03\x05" + frame(1, HEADERS[:30]) + frame(9, HEADERS[30:]) + frame(0, HEADERS),
    ],
}

for target, seeds in SEEDS.items():
    folder = HERE / "corpus" / target
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (folder / f"seed-{number}").write_bytes(seed)
