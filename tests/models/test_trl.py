"""TRL's SFTTrainer on an export: the loss covers the answers' tokens and no others."""

import pytest

from support.exported import load
from support.tiny_model import chat_prompt, exchanges, save_tiny_model, vocabulary

IGNORED = -100


def turns(user, assistant):
    return [{"role": "user", "content": user}, {"role": "assistant", "content": assistant}]


# Each kind of data is a row, and the texts of its prompts and answers in turn.


def plain(first, second):
    return {"prompt": first, "completion": f" {second}"}, [first, f" {second}<|over|>"]


def chat_completion(first, second):
    user, assistant = turns(first, second)
    return {"prompt": [user], "completion": [assistant]}, [chat_prompt(first), f"{second}<|over|>"]


def chat(first, second):
    texts = [chat_prompt(first), f"{second}<|over|>", chat_prompt(second), f"{first}<|over|>"]
    return {"messages": turns(first, second) + turns(second, first)}, texts


def trainer_for(folder, rows, **options):
    from datasets import Dataset
    from trl import SFTConfig, SFTTrainer

    config = SFTConfig(
        folder / "run",
        assistant_only_loss="messages" in rows[0],
        use_cpu=True,
        bf16=False,
        gradient_checkpointing=False,
        report_to="none",
        save_strategy="no",
        **options,
    )
    return SFTTrainer(str(folder), config, train_dataset=Dataset.from_list(rows))


def wrongly_masked(ours, kind, folder):
    """The rows whose ids and labels, as the model gets them, are not those of their parts."""
    rows, parts = zip(*(kind(*pair) for pair in exchanges()[-100:]), strict=True)
    trainer = trainer_for(folder, list(rows))
    batch = trainer.data_collator(list(trainer.train_dataset))
    wrong = []
    for row, texts, ids, labels in zip(
        rows, parts, batch["input_ids"], batch["labels"], strict=True
    ):
        expected = [
            (id, id if index % 2 else IGNORED)
            for index, text in enumerate(texts)
            for id in ours.encode(text, allowed_special="all")
        ]
        expected += [(ours.pad_id, IGNORED)] * (len(ids) - len(expected))
        if list(zip(ids.tolist(), labels.tolist(), strict=True)) != expected:
            wrong.append(row)
    return wrong


@pytest.mark.parametrize("kind", [plain, chat_completion, chat])
def test_every_token_is_masked_rightly(kind, tmp_path):
    ours = vocabulary(preset="model")
    save_tiny_model(ours, tmp_path)
    assert wrongly_masked(ours, kind, tmp_path) == []


@pytest.mark.parametrize("kind", [plain, chat_completion, chat])
def test_without_the_preset_many_are_not(kind, tmp_path):
    assert "--preset model" in save_tiny_model(vocabulary(), tmp_path)[0]
    assert len(wrongly_masked(vocabulary(), kind, tmp_path)) > 20


def test_a_tuned_model_answers_and_stops_at_the_end_of_its_turn(tmp_path):
    from transformers import AutoModelForCausalLM

    ours = vocabulary(preset="model")
    save_tiny_model(ours, tmp_path)
    messages = turns(*exchanges()[0])
    trainer = trainer_for(tmp_path, [{"messages": messages}], max_steps=40, learning_rate=0.02)
    trainer.train()
    trainer.save_model(tmp_path / "tuned")

    theirs = load(tmp_path / "tuned")
    prompt = theirs.apply_chat_template(
        messages[:1], add_generation_prompt=True, return_tensors="pt"
    )
    model = AutoModelForCausalLM.from_pretrained(tmp_path / "tuned")
    (ids,) = model.generate(**prompt, max_new_tokens=60).tolist()
    user, assistant = exchanges()[0]
    assert ours.decode(ids) == f"{chat_prompt(user)}{assistant}<|over|>"
