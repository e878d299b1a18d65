"""Chats through `/v1/chat/completions/render`: ours beside `vllm-rs render`, on one core each.

Every round starts the servers anew, so that none has seen the dev text that it is timed on. They
take turns, and a ratio is the median of the rounds' ratios.
"""

import io
import json
import shutil
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median

import common
import servers
import vllm_rs
from lengthmax import Tokenizer
from posting import Posted, post_all

ROUTE = "/v1/chat/completions/render"
PEER, SAME_BPE, LENGTH_MAX = "vllm-rs", "lengthmax, same BPE", "lengthmax, Length-MAX"
COLD, WARM = "cold", "warm"

Chat = list[dict[str, str]]


@dataclass(frozen=True)
class Shape:
    name: str
    turns: int
    turn_bytes: int
    chats: int


# Together they use nearly all of English dev, once.
LONG, SHORT = Shape("200 turns, 265 KB", 200, 1325, 17), Shape("4 turns, 1 KB", 4, 256, 2000)


def cut_chats(documents: list[str]) -> dict[Shape, list[Chat]]:
    """Chats that end with the user's turn. No text is used twice, unless there is too little."""
    # Mixed, since the documents come domain by domain.
    text = "\n".join(text for start in range(64) for text in documents[start::64]).encode()
    needed = sum(shape.chats * shape.turns * shape.turn_bytes for shape in (LONG, SHORT))
    source = io.BytesIO(text * (needed // len(text) + 1))

    def chat(shape: Shape) -> Chat:
        roles = ["system", *["user", "assistant"] * shape.turns][: shape.turns]
        return [
            {"role": role, "content": source.read(shape.turn_bytes).decode(errors="ignore")}
            for role in roles
        ]

    return {shape: [chat(shape) for _ in range(shape.chats)] for shape in (LONG, SHORT)}


def copy_without_class(model: Path, copy: Path) -> Path:
    """The tokenizer's files, naming the generic class, so that both servers do the same work.

    vllm-rs runs tokenizer.json as it stands. We follow transformers, whose classes may alter it.
    """
    copy.mkdir()
    for file in (*model.glob("*.json"), *model.glob("*.jinja")):
        shutil.copyfile(file, copy / file.name)
    config = copy / "tokenizer_config.json"
    generic = {"tokenizer_class": "PreTrainedTokenizerFast"}
    config.write_text(json.dumps(json.loads(config.read_bytes()) | generic))
    return copy


def length_max_like(folder: Path) -> Tokenizer:
    """The bundled tokens, with the model's template and the markers that it writes."""
    model = Tokenizer.load(folder)
    if not (template := model.chat_template):
        sys.exit(f"{folder} has no chat template.")
    added = json.loads((folder / "tokenizer.json").read_bytes())["added_tokens"]
    markers = {token["content"] for token in added if token["content"] in template}
    markers = (markers | set(model.named_tokens.values())) - {"<eot>", "<pad>"}
    tokens = Tokenizer.default().learned_tokens()
    vocabulary = Tokenizer.from_tokens(tokens, special_tokens=sorted(markers))
    return vocabulary.with_chat_template(template, **model.named_tokens)


def post(server: servers.Server, chats: list[Chat]) -> Posted:
    bodies = [json.dumps({"model": "default", "messages": chat}).encode() for chat in chats]
    return post_all(server.http_address, ROUTE, bodies)


class Bench:
    def __init__(self, corpus: Path, model: Path, peer: Path, length_max: Path) -> None:
        self.model, self.peer, self.length_max = model, peer, length_max
        _, self.load_core = common.two_cores()
        self.chats = cut_chats(common.documents(corpus, "dev"))
        self.other_chats = cut_chats(common.documents(corpus, "train", "news"))
        tokenizer = Tokenizer.load(length_max)
        self.length_max_ids = {
            shape: list(map(tokenizer.encode_chat, chats)) for shape, chats in self.chats.items()
        }
        self.rates: dict[tuple[Shape, str, str], list[float]] = defaultdict(list)
        self.generator_cpu: dict[tuple[Shape, str, str], list[float]] = defaultdict(list)
        self.tokens: dict[tuple[Shape, str], float] = {}

    def run_round(self, cache: str) -> None:
        flags = ["--chat-cache-bytes", 0] if cache == COLD else []
        with ExitStack() as stack:
            start = stack.enter_context
            with common.pinned(1):
                started = {
                    PEER: start(vllm_rs.rendering(self.peer, self.model)),
                    SAME_BPE: start(servers.ours("--vocab", self.model, *flags)),
                    LENGTH_MAX: start(servers.ours("--vocab", self.length_max, *flags)),
                }
            with common.on_cores([self.load_core]):
                for shape in self.chats:
                    self.take_turns(started, shape, cache)

    def take_turns(self, started: dict[str, servers.Server], shape: Shape, cache: str) -> None:
        chats = self.chats[shape]
        # A cold server has been at work too, but on other conversations.
        earlier = self.other_chats[shape] if cache == COLD else [chat[:-1] for chat in chats]
        ids = {}
        for name, server in started.items():
            post(server, earlier)
            posted = post(server, chats)
            self.rates[shape, cache, name].append(len(chats) / posted.seconds)
            self.generator_cpu[shape, cache, name].append(posted.cpu_seconds / posted.seconds)
            ids[name] = [json.loads(reply)["token_ids"] for reply in posted.replies]
            self.tokens[shape, name] = mean(map(len, ids[name]))
        if ids[SAME_BPE] != ids[PEER]:
            sys.exit(f"{shape.name}, {cache}: our ids are not those of {PEER}")
        if ids[LENGTH_MAX] != self.length_max_ids[shape]:
            sys.exit(f"{shape.name}, {cache}: the server's ids are not the library's")

    def row(self, shape: Shape, cache: str, name: str) -> list[str]:
        rates, peers = self.rates[shape, cache, name], self.rates[shape, cache, PEER]
        return [
            f"{shape.name}, {cache}",
            name,
            f"{self.tokens[shape, name]:,.0f}",
            f"{median(rates):,.0f}",
            f"{1000 / median(rates):.3g}",
            "" if name == PEER else common.ratio_cell(rates, peers),
            f"{median(self.generator_cpu[shape, cache, name]):.0%}",
        ]


def main() -> None:
    parser = common.Parser(__doc__)
    parser.add_argument(
        "--model", type=Path, required=True, help="a model folder with a BPE and a chat template"
    )
    parser.add_argument("--vllm-rs", type=Path, help="the program; fetched if not given")
    arguments = parser.parse_args()
    peer = (arguments.vllm_rs or vllm_rs.fetched()).resolve()
    with tempfile.TemporaryDirectory() as folder:
        model = copy_without_class(arguments.model, Path(folder, arguments.model.resolve().name))
        length_max_like(model).save(length_max := Path(folder, "length-max.json"))
        bench = Bench(arguments.corpus, model, peer, length_max)
        for _ in range(1 if arguments.quick else 7):
            bench.run_round(COLD)
            bench.run_round(WARM)
    header = ["chat", "server", "tokens", "chats/s", "ms each", "ratio", "generator CPU"]
    rows = [bench.row(*run) for shape in bench.chats for run in bench.rates if run[0] == shape]
    common.print_table(f"Rendering chats for {model.name} on {common.machine()}", header, rows)


if __name__ == "__main__":
    main()
