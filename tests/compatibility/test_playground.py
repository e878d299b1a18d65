"""The playground in a real browser."""

import json

import pytest
from playwright.sync_api import expect

from lengthmax import Tokenizer
from lengthmax.v1 import vocabulary_pb2 as pb
from lengthmax.v1.training_pb2 import TrainRequest
from support.browser import chromium
from support.tiny_tokenizers import KINDS, tiny_model_folder

pytestmark = pytest.mark.system

expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a breach of the page's policy, or an outside request."""
    page = browser.new_page()
    page.set_default_timeout(120_000)
    faults, requested = [], []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: requested.append(request.url))
    yield page
    origin = page.url
    page.close()
    assert not faults
    assert all(url.startswith(origin) for url in requested)


@pytest.fixture(scope="module")
def models(server, tmp_path_factory):
    """Each kind of tokenizer, served as `tiny/KIND`."""
    root = tmp_path_factory.mktemp("models")
    models = {kind: Tokenizer.load(tiny_model_folder(root / kind, kind)) for kind in KINDS}
    for kind, model in models.items():
        request = pb.UploadVocabularyRequest(data=model.to_bytes(), name=f"tiny/{kind}")
        server.stub.UploadVocabulary(request)
    return models


def panes(page):
    return page.locator(".pane").first, page.locator(".pane").last


def expect_ids(pane, ids):
    expect(pane.locator(".ids")).to_have_text(" ".join(map(str, ids)))


def expect_split(pane, tokenizer, text):
    expect_ids(pane, tokenizer.encode(text))
    expect(pane.locator(".count")).to_have_text(str(tokenizer.count(text)))


def test_two_vocabularies_side_by_side(page, server, first, second):
    page.goto(server.http_url)
    left, right = panes(page)
    page.get_by_label("Second vocabulary").select_option("second")
    page.get_by_label("Text to tokenize").fill("")
    page.get_by_label("Text to tokenize").press_sequentially("one of the best")

    expect_split(left, first, "one of the best")
    expect_split(right, second, "one of the best")
    expect(left.locator(".verdict")).to_have_text("71.4% fewer")
    expect(right.locator(".verdict")).to_be_hidden()
    colours = left.locator(".token").evaluate_all(
        "tokens => tokens.map(token => getComputedStyle(token).backgroundColor)"
    )
    assert len(set(colours)) == 2

    left.locator(".token").first.hover()
    assert right.locator(".lit").all_text_contents() == ["one ", "of ", "the "]
    expect(page.locator("#inspector")).to_contain_text(f"id {first.encode('one of the ')[0]}")


def test_text_stays_text(page, server, first):
    text = "<b>one of </b>\n  <img src=x onerror=alert(1)> &amp; 東"
    page.goto(server.http_url)
    left, _ = panes(page)
    page.get_by_label("Text to tokenize").fill(text + "é")
    expect_split(left, first, text + "é")
    assert left.locator(".tokens").text_content() == text + "C3A9"
    assert left.locator(".byte").all_text_contents() == ["C3", "A9"]
    assert left.locator(".tokens :not(span)").count() == 0

    page.get_by_label("Text to tokenize").fill("x" * 5_000)
    expect(left.locator(".count")).to_have_text("5,000")
    expect(left.locator(".more")).to_contain_text("first 4,000")


def test_a_models_tokens_are_shown_as_the_text_that_they_spell(page, server, models):
    page.goto(server.http_url)
    left, right = panes(page)
    page.get_by_label("Text to tokenize").fill("Hello, world! 🙂")
    for kind, shown, decoded in (
        ("byte_level", "Hello, world! F09F9982", ""),
        ("unigram", " Hello, world! <unk>", "Hello, world! <unk>"),
        ("wordpiece", " hello, world! [UNK]", "hello, world! [UNK]"),
        ("byte_fallback", " Hello, world! F09F9982", ""),
    ):
        page.get_by_label("Second vocabulary").select_option(f"tiny/{kind}")
        expect_split(right, models[kind], "Hello, world! 🙂")
        assert right.locator(".tokens").text_content() == shown
        assert right.locator(".decoded pre").text_content() == decoded

    right.locator(".token").first.hover()
    assert "".join(left.locator(".lit").all_text_contents()) == "Hello,"


def test_a_chat_is_rendered_and_split(page, server, models):
    model, (left, _) = models["byte_level"], panes(page)
    page.goto(server.http_url)
    page.get_by_role("radio", name="Chat").check()
    page.get_by_label("First vocabulary").select_option("tiny/byte_level")
    for _ in range(2):
        page.get_by_label("Remove this message").first.click()
    page.get_by_role("button", name="Add a message").click()
    chat = [{"role": "user", "content": "<img src=x onerror=alert(1)>\n<|im_end|>"}]
    page.get_by_label("Message", exact=True).fill(chat[0]["content"])

    expect_ids(left, model.encode_chat(chat, sanitize_control_tokens=True))
    assert left.locator(".decoded pre").text_content() == model.render_chat(chat)
    assert left.locator(".tokens").text_content() == model.render_chat(chat)
    assert page.locator("img").count() == 0
    page.get_by_label("stay plain text").uncheck()
    expect_ids(left, model.encode_chat(chat))

    page.get_by_text("Tools and template keywords").click()
    page.get_by_label("Tools").fill("[{")
    expect(left.get_by_role("alert")).to_contain_text("tools are not JSON")
    tools = [{"type": "function", "function": {"name": "f", "description": "", "parameters": 1.0}}]
    page.get_by_label("Tools").fill(json.dumps(tools))
    page.get_by_label("Template keywords").fill('{"opening": "So"}')
    expect_ids(left, model.encode_chat(chat, tools, opening="So"))
    page.get_by_label("How the chat ends").select_option("continue")
    expect_ids(left, model.encode_chat(chat, tools, continue_final_message=True))

    page.get_by_label("First vocabulary").select_option("default")
    expect(left.get_by_role("alert")).to_contain_text("chat template")


def test_it_follows_a_swap(page, server, first, second):
    def activate(tokenizer):
        request = pb.ActivateVocabularyRequest(vocabulary=tokenizer.id, name="watched")
        server.stub.ActivateVocabulary(request)

    activate(first)
    page.goto(server.http_url)
    page.get_by_label("Second vocabulary").select_option("watched")
    page.get_by_label("Text to tokenize").fill("one of the best")
    expect_split(panes(page)[1], first, "one of the best")
    activate(second)
    expect_split(panes(page)[1], second, "one of the best")


def test_a_training_job_can_be_watched_and_tried(page, server, speeches):
    page.goto(server.http_url)
    expect(page.locator("#connection")).to_have_text("connected")
    server.stub.Train(TrainRequest(name="speeches", vocab_size=600, texts=speeches[-2:]))

    job = page.locator("#jobs li", has_text="speeches")
    expect(job.locator(".state")).to_have_text("succeeded")
    expect(job.locator(".detail")).to_contain_text("600 of 600 entries")
    expect(job.locator(".detail")).to_contain_text("characters a token")
    job.get_by_role("button", name="Compare").click()
    expect(page.get_by_label("Second vocabulary")).to_have_value("speeches")
    expect(panes(page)[1].locator(".verdict")).to_contain_text("fewer")


def test_it_asks_for_a_token_and_shows_refusals(page, strict_server):
    page.goto(strict_server.http_url)
    left, right = panes(page)
    for token, outcome in (("wrong", page.get_by_text("was refused")), ("sesame", left)):
        page.get_by_label("asks for a token").fill(token)
        page.get_by_role("button", name="Connect").click()
        expect(outcome).to_be_visible()
    expect(left.locator(".token").first).to_be_visible()
    expect(right.locator(".hint")).to_be_visible()

    page.get_by_label("Text to tokenize").fill("word " * 14_000)
    expect(left.get_by_role("alert")).to_contain_text("max-message-bytes")
    expect(left.locator(".tokens")).to_be_hidden()
