//! A sanitized chat keeps its text, and has the special tokens of one whose strings are harmless.

#![no_main]

use std::sync::LazyLock;

use lengthmax_core::{Rule, Vocabulary};
use lengthmax_template::{Chat, Limits, Value};
use lengthmax_tokenizer::{Detokenizer, Tokenizer};

const SPECIALS: [&str; 6] = ["<|start|>", "<|end|>", "<s>", "</s>", "[INST]", "<｜é｜>"];
/// What each template writes of a message. None lets a string decide which tokens it writes.
const TURNS: [&str; 6] = [
    "<|start|>{{ m.role }}\n{{ m.content }}<|end|>\n",
    "[INST]{{ m.content|trim }}</s>",
    "{{ m.content }}",
    "{{ m.content|trim }}",
    "<|start|>{{ m|tojson }}<|end|>",
    "<s>{% for key in m.arguments %}<{{ key }}>{{ m.content }}</{{ key }}>{% endfor %}",
];

static TOKENIZERS: LazyLock<[Tokenizer; 6]> = LazyLock::new(|| {
    let vocabulary = Vocabulary::new(["<|", "|>"], &SPECIALS.map(String::from), Rule::Longest);
    let tokenizer = Tokenizer::from_vocabulary(vocabulary.unwrap()).unwrap();
    TURNS.map(|turn| {
        let source = format!("<s>{{% for m in messages %}}{turn}{{% endfor %}}<|start|>");
        tokenizer.with_chat_template(source, Default::default()).unwrap()
    })
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [setting, data @ ..] = data else { return };
    let tokenizer = &TOKENIZERS[usize::from(*setting) % TURNS.len()];
    let text = String::from_utf8_lossy(data);
    let specials = |chat: &Chat, sanitize| {
        let rendered = tokenizer.render_chat(chat, sanitize, Limits::default()).unwrap();
        let mut ids = tokenizer.encode_chat(&rendered, None).unwrap();
        let decoded = Detokenizer::new(false).push(tokenizer, &mut ids).unwrap();
        assert_eq!(decoded.to_vec().unwrap(), rendered.text.as_bytes());
        ids.retain(|&id| tokenizer.specials().contains(id));
        ids
    };
    let harmless = chat(text.split('\0').map(|_| "a"));
    assert_eq!(specials(&chat(text.split('\0')), true), specials(&harmless, false));
});

fn chat<'a>(strings: impl Iterator<Item = &'a str>) -> Chat {
    let message = |string: &str| {
        let arguments = Value::from_pairs([(string, 1)]);
        let fields =
            [("role", "user".into()), ("content", string.into()), ("arguments", arguments)];
        Value::from_pairs(fields)
    };
    Chat::new(strings.map(message).collect())
}
