"""Answer a question with a chat model that has no tokenizer. A lengthmax server has it.

lengthmax serve --vocab SmolLM2-135M-Instruct &
python examples/serve_model.py SmolLM2-135M-Instruct "What is the capital of France?"
"""

import argparse
from collections.abc import Iterator
from itertools import islice

import torch
from transformers import AutoModelForCausalLM, DynamicCache, PreTrainedModel

from lengthmax.client import Client


@torch.no_grad()
def generate(model: PreTrainedModel, prompt: list[int]) -> Iterator[int]:
    """The likeliest id, again and again, until the model ends its turn."""
    ends = model.generation_config.eos_token_id
    ends = ends if isinstance(ends, list) else [ends]
    cache, unseen = DynamicCache(config=model.config), prompt
    while True:
        logits = model(torch.tensor([unseen]), cache=cache, logits_to_keep=1).logits
        if (id := int(logits.argmax())) in ends:
            return
        yield id
        unseen = [id]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", help="a model folder; only its config and weights are read")
    parser.add_argument("question")
    parser.add_argument("--server", default="127.0.0.1:50051")
    parser.add_argument("--vocabulary", default="default", help="the model's name on the server")
    parser.add_argument("--max-tokens", type=int, default=200)
    options = parser.parse_args()

    model = AutoModelForCausalLM.from_pretrained(options.model)
    messages = [{"role": "user", "content": options.question}]
    with Client(options.server, vocabulary=options.vocabulary) as client:
        prompt = client.encode_chat(messages, sanitize_control_tokens=True)
        generated = islice(generate(model, prompt), options.max_tokens)
        for step in client.decode_stream(generated, prompt=prompt, skip_special=True):
            print(step.text, end="", flush=True)
        print()


if __name__ == "__main__":
    main()
