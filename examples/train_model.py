"""Train a small Llama on the shards of `lengthmax tokenize-corpus`, on a CPU."""

import argparse
import json
from pathlib import Path

import numpy as np
import torch
from transformers import AutoTokenizer, LlamaConfig, LlamaForCausalLM, get_wsd_schedule

CONTEXT = 64
BATCH = 16


def read_shards(folder: Path, vocabulary_id: str) -> torch.Tensor:
    manifest = json.loads((folder / "manifest.json").read_text())
    if manifest["vocabulary_id"] != vocabulary_id:
        raise SystemExit("The shards and the exported tokenizer have different vocabularies.")
    paths = [folder / shard["data"]["path"] for shard in manifest["shards"]]
    ids = np.concatenate([np.fromfile(path, manifest["dtype"]) for path in paths])
    return torch.from_numpy(ids.astype(np.int64))


def train(model: LlamaForCausalLM, ids: torch.Tensor, steps: int) -> None:
    windows = ids.unfold(0, CONTEXT, 1)
    optimizer = torch.optim.AdamW(model.parameters(), lr=3e-3, betas=(0.9, 0.95))
    schedule = get_wsd_schedule(optimizer, steps // 20, steps // 3, num_training_steps=steps)
    losses = []
    for step in range(1, steps + 1):
        batch = windows[torch.randint(len(windows), (BATCH,))]
        loss = model(batch, labels=batch).loss
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        schedule.step()
        optimizer.zero_grad()
        losses.append(loss.item())
        if step % max(steps // 4, 1) == 0:
            print(f"step {step}: loss {np.mean(losses):.2f}", flush=True)
            losses.clear()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shards", type=Path)
    parser.add_argument("model", type=Path, help="the folder that `lengthmax export` wrote")
    parser.add_argument("--steps", type=int, default=600)
    options = parser.parse_args()

    tokenizer = AutoTokenizer.from_pretrained(options.model)
    vocabulary_id = tokenizer.init_kwargs["lengthmax_vocabulary_id"]
    config = LlamaConfig(
        vocab_size=len(tokenizer),
        hidden_size=128,
        intermediate_size=256,
        num_hidden_layers=2,
        num_attention_heads=4,
        max_position_embeddings=CONTEXT,
        tie_word_embeddings=True,
        bos_token_id=tokenizer.bos_token_id,
        eos_token_id=tokenizer.eos_token_id,
        pad_token_id=tokenizer.pad_token_id,
        # The weights mean nothing under another vocabulary, so they carry its id.
        lengthmax_vocabulary_id=vocabulary_id,
    )
    torch.manual_seed(0)
    model = LlamaForCausalLM(config)
    train(model, read_shards(options.shards, vocabulary_id), options.steps)
    model.save_pretrained(options.model)


if __name__ == "__main__":
    main()
