"""The commands of the guides that train a model, as they stand there."""

import os
import shlex
import shutil
import subprocess
import sys

from support.docs import ROOT, code_blocks
from support.models import model_folder
from support.server import running_server
from support.text import speeches

PROMPT = "The Government of the Uni"


def shell(script):
    python = shlex.quote(sys.executable)
    prelude = f'python() {{ {python} "$@"; }}; lengthmax() {{ python -m lengthmax "$@"; }}\n'
    environment = {**os.environ, "HF_HUB_OFFLINE": "1"}
    return subprocess.check_output(["bash", "-ec", prelude + script], env=environment, text=True)


def test_the_tutorial_ends_with_a_model_that_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    *preparing, serving, generating = code_blocks("docs/guides/new-model.md", "sh")
    shell("".join(preparing))

    flags = shlex.split(serving)[2:-1]
    with running_server(*flags, "--port", 0, "--http-port", 0) as server:
        written = shell(generating.replace("127.0.0.1:50051", server.address))
        assert server.metric("lengthmax_requests_total", method="DecodeStream") == 1
    assert written.startswith(f"{PROMPT}ted States")
    assert "." not in written


def test_the_phrases_tutorial_ends_with_an_adapted_model_that_answers(tmp_path, monkeypatch):
    import torch
    from transformers import AutoModelForCausalLM, AutoTokenizer, LlamaConfig, LlamaForCausalLM

    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    # SmolLM2's tokenizer, but a tiny model, less text and a few steps.
    folder = shutil.copytree(model_folder("smollm2"), tmp_path / "work/smollm2")
    torch.manual_seed(0)
    sizes = {"hidden_size": 16, "intermediate_size": 32, "num_attention_heads": 2}
    LlamaForCausalLM(LlamaConfig(vocab_size=49_152, num_hidden_layers=1, **sizes)).save_pretrained(
        folder
    )
    (tmp_path / "speeches.txt").write_text("\n\n".join(speeches()[30:40]))
    monkeypatch.setenv("CORPUS", "speeches.txt")
    *preparing, serving, generating = code_blocks("docs/guides/add-phrases.md", "sh")
    printed = shell("".join(preparing).replace("--steps 100", "--steps 2 --excerpts 2"))
    assert "of the United States|" in printed

    flags = shlex.split(serving)[2:-1]
    with running_server(*flags, "--port", 0, "--http-port", 0) as server:
        written = shell(generating.replace("127.0.0.1:50051", server.address))

    theirs = AutoTokenizer.from_pretrained("work/adapted")
    chat = [{"role": "user", "content": shlex.split(generating)[3]}]
    prompt = theirs.apply_chat_template(chat, add_generation_prompt=True, return_tensors="pt")
    assert prompt["input_ids"].max() >= 49_152
    ids = AutoModelForCausalLM.from_pretrained("work/adapted").generate(**prompt, max_new_tokens=40)
    answer = theirs.decode(ids[0, prompt["input_ids"].numel() :], skip_special_tokens=True)
    assert written == f"{answer}\n"
