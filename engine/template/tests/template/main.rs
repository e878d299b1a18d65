//! One binary, so that it is linked once. tests/models compares real templates with transformers.

mod bounds;
mod chats;
mod json;
mod semantics;

use lengthmax_template::{Chat, Error, Limits, Template, parse_json};

fn chat(messages: &str) -> Chat {
    Chat::new(parse_json(messages).unwrap())
}

fn greeting() -> Chat {
    chat(r#"[{"role": "user", "content": "hi"}]"#)
}

fn render(source: &str, chat: &Chat) -> Result<String, Error> {
    Template::new(source)?.render(chat, &[("bos_token".into(), "<s>".into())], Limits::default())
}

#[track_caller]
fn assert_invalid<T: std::fmt::Debug>(result: Result<T, Error>, part: &str) {
    let is_expected = matches!(&result, Err(Error::Invalid(message)) if message.contains(part));
    assert!(is_expected, "expected an error with {part:?}, got {result:?}");
}
