"""What `adapt` makes of tiny models: each architecture, each use and each set of weights."""

import json
import math
from contextlib import nullcontext

import numpy as np
import pytest
import torch
import transformers

from lengthmax import Corpus, Tokenizer
from lengthmax.adaptation import AdaptSettings
from lengthmax.adaptation.student import Student
from lengthmax.adaptation.texts import TrainingText
from support.adapting import (
    ARCHITECTURES,
    PHRASES,
    POSITIONS,
    adapted,
    contents,
    load,
    phrases_for,
    save_model,
    texts,
    vocabulary,
)

OWN = vocabulary().base.vocab_size
PHRASE_IDS = slice(OWN, OWN + PHRASES)
SENTENCE = "We are one of the best of the nations, and in the end we win."


def logits_of(model, ids):
    return model.float()(torch.tensor([ids])).logits[0]


def loss_of(model, given, answer):
    logits = logits_of(model, given + answer)[len(given) - 1 : -1]
    return torch.nn.functional.cross_entropy(logits, torch.tensor(answer)).item()


@pytest.fixture(scope="module")
def fluent(tmp_path_factory):
    """A model that has learned enough of the text to have something to lose."""
    folder = save_model(tmp_path_factory.mktemp("fluent"), initializer_range=0.05)
    model = load(folder).requires_grad_(True)
    ids = torch.tensor(vocabulary().base.encode(" ".join(texts())))
    optimizer = torch.optim.Adam(model.parameters(), 1e-2)
    for _ in range(200):
        batch = ids.unfold(0, POSITIONS, 1)[torch.randint(len(ids) - POSITIONS, (6,))]
        model(batch, labels=batch).loss.backward()
        optimizer.step()
        optimizer.zero_grad()
    model.save_pretrained(folder)
    return folder


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_for_prompts_the_model_reads_phrases_and_is_otherwise_as_it_was(tmp_path, architecture):
    source, output = save_model(tmp_path / "model", architecture), tmp_path / "adapted"
    files, tok = contents(source), phrases_for(source)
    result = adapted(source, output)
    assert contents(source) == files
    assert sorted(tmp_path.iterdir()) == [output, source]
    assert Tokenizer.load(output) == tok

    name = "PreTrainedTokenizerFast" if "qwen2" in architecture else "AutoTokenizer"
    assert result.loader == f"{name}.from_pretrained"
    assert any("silently drops" in note for note in result.notes) == ("qwen2" in architecture)
    merged = getattr(transformers, name).from_pretrained(output).encode(SENTENCE)
    assert merged == tok.encode(SENTENCE)
    assert max(merged) >= OWN

    before, after = load(source), load(output)
    assert after.dtype == before.dtype
    assert after.config.vocab_size == max(before.config.vocab_size, tok.vocab_size)
    own = tok.expand(merged)
    torch.testing.assert_close(logits_of(after, own)[:, :OWN], logits_of(before, own)[:, :OWN])

    logits = logits_of(after, merged)
    assert (logits[:, PHRASE_IDS].max(1).values < logits[:, :OWN].quantile(0.9, 1)).all()
    written = after.generate(
        torch.tensor([merged]), max_new_tokens=2, output_scores=True, return_dict_in_generate=True
    )
    assert written.scores[0][0, PHRASE_IDS].isneginf().all()


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize(
    ("use", "train"), [("prompts", "all"), ("prompts", "lora"), ("generation", "lora")]
)
def test_the_finished_model_computes_what_was_trained(
    tmp_path, monkeypatch, architecture, use, train
):
    monkeypatch.setattr(Student, "_precision", lambda _: nullcontext())
    source = save_model(tmp_path, architecture, dtype="float32")
    text = TrainingText(phrases_for(source), [text.encode() for text in texts()], POSITIONS)
    student = Student(load(source), text, AdaptSettings(use=use, train=train))
    learned = [*student.weights.values(), *student.inputs.parameters(), *student.head.parameters()]
    for weights in learned:
        weights.data += 0.05 * torch.randn_like(weights)
    windows = (text.window(np.random.default_rng(seed)) for seed in range(99))
    window = next(window for window in windows if window.merged != window.expanded)

    ids, size = window.expanded, OWN + PHRASES * (use == "generation")
    teacher = student.run_original([ids], [range(len(ids))], None).logits
    torch.testing.assert_close(teacher, logits_of(load(source), ids))
    trained = student.run([window.merged], [range(len(window.merged))]).logits
    finished = logits_of(student.finish(), window.merged)
    torch.testing.assert_close(finished[:, :size], trained[:, :size], atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("train", ["rows", "lora", "all"])
def test_training_brings_the_model_closer_to_the_original(fluent, tmp_path, train):
    tok = phrases_for(fluent)
    prompts = np.reshape(tok.encode(texts()[3])[: 32 * 30], (30, 32)).tolist()
    ends = [np.cumsum([len(tok.expand([id])) for id in ids]) - 1 for ids in prompts]
    original = load(fluent)
    wanted = [logits_of(original, tok.expand(p))[at] for p, at in zip(prompts, ends, strict=True)]

    def divergence(steps):
        adapted(fluent, tmp_path / str(steps), steps=steps, train=train)
        model = load(tmp_path / str(steps))
        ours = torch.cat([logits_of(model, ids)[:, :OWN] for ids in prompts]).log_softmax(1)
        return torch.nn.functional.kl_div(ours, torch.cat(wanted).softmax(1), reduction="batchmean")

    assert divergence(40) < 0.7 * divergence(1)
    inner = [load(at).model.layers[0].mlp.up_proj.weight for at in (fluent, tmp_path / "40")]
    assert torch.equal(*inner) == (train == "rows")


def test_the_report_is_what_the_two_folders_give(fluent, tmp_path):
    tok, text = phrases_for(fluent), SENTENCE
    calls = {"held_out": Corpus.from_texts([text])}
    result = adapted(fluent, tmp_path / "adapted", train="lora", calls=calls)
    ids, quality = tok.encode(text), result.quality
    assert (quality.tokens_before, quality.tokens_after) == (tok.base.count(text), len(ids))

    prompt = ids[: quality.scores["merged"].tokens]
    own, answer = tok.expand(prompt), tok.expand(ids[len(prompt) :])
    before, after = load(fluent), load(tmp_path / "adapted")
    ways = {
        "original": (before, own),
        "merged": (after, prompt),
        "end_unmerged": (after, prompt[:-3] + tok.expand(prompt[-3:])),
        "unmerged": (after, own),
        "no_prompt": (before, own[-1:]),
    }
    assert quality.scores.keys() == ways.keys()
    for name, (model, given) in ways.items():
        score, loss = quality.scores[name], loss_of(model, given, answer)
        assert (score.tokens, score.loss) == (len(given), pytest.approx(loss, abs=1e-4))
        bits = loss * len(answer) / math.log(2)
        assert score.bits_per_byte == pytest.approx(bits / len(tok.decode(answer)), abs=1e-4)
        assert score.loss_change == pytest.approx(score.loss / quality.scores["original"].loss - 1)

    token_bytes = 2 * 2 * 16 * 4  # keys and values, layers, one head's width, float32
    assert len(prompt) < len(own)
    assert result.before.kv_cache_bytes == len(own) * token_bytes
    assert result.after.kv_cache_bytes == len(prompt) * token_bytes
    assert result.after.generated_tokens == result.before.generated_tokens == len(answer)


def test_for_generation_the_model_writes_phrases_and_is_set_against_a_control(fluent, tmp_path):
    output = tmp_path / "adapted"
    result = adapted(fluent, output, use="generation", train="lora", steps=60, excerpts=60)
    original, control, ours = result.quality.scores.values()
    assert result.quality.baseline == "control"
    assert ours.tokens < control.tokens == original.tokens
    assert control.loss < original.loss
    assert ours.loss_change == pytest.approx(ours.loss / control.loss - 1)
    assert abs(ours.loss_change) < 0.05
    assert result.after.generated_tokens < result.before.generated_tokens

    model, ids = load(output), phrases_for(fluent).encode(texts()[0])[: 20 * POSITIONS]
    assert not model.generation_config.suppress_tokens
    predicted = model(torch.tensor(ids).view(20, -1)).logits.softmax(-1)[..., PHRASE_IDS].sum()
    assert predicted.item() == pytest.approx(sum(id >= OWN for id in ids), rel=0.4)


def test_the_models_settings_for_generation_are_kept(tmp_path):
    source = save_model(tmp_path / "model")
    # transformers loads a temperature without sampling, but would not save it.
    settings = {"temperature": 0.5, "suppress_tokens": [3], "eos_token_id": [1, 2]}
    (source / "generation_config.json").write_text(json.dumps(settings))
    config = source / "tokenizer_config.json"
    config.write_text(json.dumps(json.loads(config.read_bytes()) | {"padding_side": "left"}))
    adapted(source, tmp_path / "adapted")
    assert transformers.AutoTokenizer.from_pretrained(tmp_path / "adapted").padding_side == "left"
    assert Tokenizer.load(tmp_path / "adapted") == phrases_for(source)
    kept = load(tmp_path / "adapted").generation_config
    assert (kept.temperature, kept.eos_token_id) == (0.5, [1, 2])
    assert kept.suppress_tokens == [3, *range(OWN, OWN + PHRASES)]


def test_tensors_that_a_16_bit_model_keeps_in_32_bits_stay_exact(tmp_path):
    source = save_model(tmp_path, dtype="bfloat16")
    text = TrainingText(phrases_for(source), [text.encode() for text in texts()], POSITIONS)
    control = Student(load(source), text, AdaptSettings(use="generation"), is_control=True).finish()
    assert control.dtype == torch.bfloat16
    exact = load(source).model.rotary_emb.inv_freq
    torch.testing.assert_close(control.model.rotary_emb.inv_freq, exact, rtol=0, atol=0)


def test_phrases_start_as_likely_in_a_model_that_scales_its_logits(fluent):
    plain = load(fluent)
    settings = plain.config.to_dict() | {"model_type": "granite", "tie_word_embeddings": False}
    text = TrainingText(phrases_for(fluent), [text.encode() for text in texts()], POSITIONS)
    ids, shares = text.window(np.random.default_rng(0)).expanded, []
    for scale in (1.0, 8.0):
        model = transformers.GraniteForCausalLM(
            transformers.GraniteConfig(**settings, logits_scaling=scale)
        )
        model.load_state_dict(plain.state_dict() | {"lm_head.weight": plain.lm_head.weight * scale})
        student = Student(model.eval().requires_grad_(False), text, AdaptSettings(use="generation"))
        shares.append(logits_of(student.finish(), ids).softmax(-1)[:, PHRASE_IDS].sum().item())
    assert shares[1] == pytest.approx(shares[0], rel=0.01)


def test_the_markers_of_a_rendered_chat_are_the_models_special_tokens(tmp_path):
    source = save_model(tmp_path / "model")
    chat = phrases_for(source).render_chat([{"role": "user", "content": SENTENCE}])
    result = adapted(source, tmp_path / "adapted", calls={"held_out": Corpus.from_texts([chat])})
    theirs = transformers.AutoTokenizer.from_pretrained(tmp_path / "adapted")
    assert result.quality.tokens_after == len(theirs.encode(chat)) < phrases_for(source).count(chat)


def test_a_pass_over_short_documents_takes_a_window_for_each(tmp_path):
    text = TrainingText(phrases_for(save_model(tmp_path)), [SENTENCE.encode()] * 100, POSITIONS)
    assert AdaptSettings(batch=2).steps_for(text.windows_per_pass) == 50


def test_the_licence_is_kept_and_parts_that_are_left_out_are_named(tmp_path):
    source, output, notices = save_model(tmp_path / "model"), tmp_path / "adapted", []
    config = transformers.AutoConfig.from_pretrained(source)
    transformers.AutoModelForSequenceClassification.from_config(config).save_pretrained(source)
    (source / "LICENSE.txt").write_text("terms")
    adapted(source, output, calls={"on_notice": notices.append})
    assert any("LlamaForSequenceClassification" in notice for notice in notices)
    assert (output / "LICENSE.txt").read_text() == "terms"
    assert len({path.stat().st_mode for path in output.iterdir()}) == 1
