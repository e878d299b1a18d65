"""lm-evaluation-harness on an export: each choice is scored on exactly its own tokens."""

import json

import pytest

from support.tiny_model import chat_prompt, question, save_tiny_model, vocabulary

QUESTIONS = [question(number) for number in range(8)]


def harness_scores(folder, **options):
    """The log-likelihood of each choice of each question."""
    from lm_eval import simple_evaluate
    from lm_eval.tasks import TaskManager

    rows = [{"question": text, "answer": "AB".index(answer)} for text, answer in QUESTIONS]
    (folder / "even.jsonl").write_text("\n".join(map(json.dumps, rows)))
    task = {
        "task": "even",
        "dataset_path": "json",
        "dataset_kwargs": {"data_files": {"test": str(folder / "even.jsonl")}},
        "test_split": "test",
        "output_type": "multiple_choice",
        "doc_to_text": "question",
        "doc_to_choice": ["A", "B"],
        "doc_to_target": "answer",
        "metric_list": [{"metric": "acc"}],
    }
    results = simple_evaluate(
        "hf",
        {"pretrained": str(folder), "dtype": "float32"},
        tasks=[task],
        task_manager=TaskManager(include_defaults=False),
        device="cpu",
        bootstrap_iters=0,
        **options,
    )
    return [score for sample in results["samples"]["even"] for score, _ in sample["filtered_resps"]]


def own_scores(ours, folder, pairs):
    """The same, from the ids of each prompt and choice, encoded apart by lengthmax."""
    from transformers import AutoModelForCausalLM

    model = AutoModelForCausalLM.from_pretrained(folder)
    scores = []
    for pair in pairs:
        prompt, choice = ours.encode_batch(pair, allowed_special="all")
        ids = model.dummy_inputs["input_ids"].new_tensor([prompt + choice])
        predicted = model(ids).logits[0, len(prompt) - 1 : -1].log_softmax(-1)
        scores.append(predicted[range(len(choice)), choice].sum().item())
    return pytest.approx(scores, abs=1e-3)


def test_choices_are_scored_on_their_own_tokens(tmp_path):
    ours = vocabulary(preset="model")
    save_tiny_model(ours, tmp_path)
    pairs = [(text, f" {choice}") for text, _ in QUESTIONS for choice in "AB"]
    assert harness_scores(tmp_path) == own_scores(ours, tmp_path, pairs)


def test_without_the_preset_the_harness_crashes(tmp_path):
    assert "--preset model" in save_tiny_model(vocabulary(), tmp_path)[0]
    with pytest.raises(AssertionError) as crash:
        harness_scores(tmp_path)
    assert "len(continuation_enc) > 0" in str(crash.traceback[-1].statement)


def test_chats_are_scored_on_their_own_tokens(tmp_path):
    """The harness moves the white space at the end of a prompt to the start of the choice."""
    ours = vocabulary(preset="model")
    save_tiny_model(ours, tmp_path)
    pairs = [(chat_prompt(text)[:-1], f"\n{choice}") for text, _ in QUESTIONS for choice in "AB"]
    assert harness_scores(tmp_path, apply_chat_template=True) == own_scores(ours, tmp_path, pairs)
