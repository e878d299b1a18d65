"""Continue a prompt with a model that sees only ids. A lengthmax server handles the text."""

import argparse
from collections.abc import Iterator
from itertools import islice

import torch
from transformers import AutoModelForCausalLM, PreTrainedModel

from lengthmax.client import Client

TEMPERATURE = 0.7


@torch.no_grad()
def sample(model: PreTrainedModel, ids: list[int], allowed: list[int] | None = None) -> int:
    context = [model.config.bos_token_id, *ids][-model.config.max_position_embeddings :]
    logits = model(torch.tensor([context])).logits[0, -1]
    choices = allowed or range(len(logits))
    weights = torch.softmax(logits[list(choices)] / TEMPERATURE, dim=0)
    return choices[int(torch.multinomial(weights, 1))]


def heal(model: PreTrainedModel, client: Client, prompt: str) -> list[int]:
    """The prompt's stable ids, and the model's choice of a token that starts with the rest."""
    encoding = client.tokenize(prompt, completions=True)
    stable = encoding.stable_prefix
    if not (stable.rest and stable.completions):
        return encoding.ids
    ids = encoding.ids[: stable.count]
    return [*ids, sample(model, ids, stable.completions)]


def generate(model: PreTrainedModel, prompt: list[int]) -> Iterator[int]:
    ids = list(prompt)
    while (id := sample(model, ids)) != model.config.eos_token_id:
        ids.append(id)
        yield id


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="the folder that train_model.py wrote")
    parser.add_argument("prompt")
    parser.add_argument("--server", default="127.0.0.1:50051")
    parser.add_argument("--stop", action="append", default=[], help="end before this text")
    parser.add_argument("--max-tokens", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    model = AutoModelForCausalLM.from_pretrained(options.model)
    torch.manual_seed(options.seed)
    # By id, so that the server refuses the call if it lacks the model's vocabulary.
    with Client(options.server, vocabulary=model.config.lengthmax_vocabulary_id) as client:
        prompt = heal(model, client, options.prompt)
        print(client.decode(prompt), end="", flush=True)
        generated = islice(generate(model, prompt), options.max_tokens)
        for step in client.decode_stream(generated, prompt=prompt, stop=options.stop):
            print(step.text, end="", flush=True)
        print()


if __name__ == "__main__":
    main()
