//! Our fast paths against the library's own `encode` and `decode`, on seeded random texts.

use bitcannon::regexes;
use fastrand::Rng;
use serde_json::{Value, json};

use super::Pipeline;
use super::decoders::letter_of;
use super::tokens::Tokens;
use crate::backend::EncodeContext;
use crate::{Config, Detokenizer, Tokenizer, TurnCache};

const PIECES: [&str; 40] = [
    "a", "b", "ab", " a", " the", "The", "THE", "'s", "'S", "'ll", "1", "23", "4567", "²", " ",
    " ", "  ", "\n", "\r\n", "\t", "\u{a0}", ".", "?!", "/", "_", "é", "e\u{301}", "東京", "か",
    "🙂", "▁", "\0", "<s>", "<l>", "<r>", "<n>", "<N>", "word", "<s", "'ſ",
];

fn text(rng: &mut Rng, most_pieces: usize) -> String {
    (0..rng.usize(..most_pieces)).map(|_| PIECES[rng.usize(..PIECES.len())]).collect()
}

/// A BPE of `alphabet`, with merges of whatever `spell` makes of random texts.
fn bpe(alphabet: impl Iterator<Item = String>, spell: impl Fn(&str) -> String) -> Value {
    let (mut tokens, mut merges) = (alphabet.collect::<Vec<_>>(), Vec::new());
    let mut rng = Rng::with_seed(1);
    for _ in 0..400 {
        let mut left = String::new();
        for right in spell(&text(&mut rng, 4)).chars().map(String::from) {
            let merged = format!("{left}{right}");
            if !tokens.contains(&right) {
                break;
            } else if !tokens.contains(&merged) {
                merges.push(json!([left, right]));
                tokens.push(merged.clone());
            }
            left = merged;
        }
    }
    // Trained merges come in the order of their tokens, but converted ones need not.
    rng.shuffle(&mut merges);
    let vocab: Value = tokens.into_iter().zip(0..).collect();
    json!({"type": "BPE", "vocab": vocab, "merges": merges})
}

fn file(normalizer: Value, pre_tokenizer: Value, model: &Value, decoder: Value) -> String {
    let added = [("<s>", ""), ("<l>", "lstrip"), ("<r>", "rstrip"), ("<n>", "normalized")];
    let added = added.into_iter().chain([("word", "single_word")]).map(|(content, flag)| {
        let mut token = json!({"id": 0, "content": content, "special": content == "<s>"});
        for name in ["lstrip", "rstrip", "normalized", "single_word"] {
            token[name] = json!(name == flag);
        }
        token
    });
    let file = json!({
        "added_tokens": added.collect::<Vec<_>>(),
        "normalizer": normalizer,
        "pre_tokenizer": pre_tokenizer,
        "model": model,
        "decoder": decoder,
    });
    file.to_string()
}

fn byte_level_files() -> Vec<String> {
    // Like SmolLM2's, it lacks a byte.
    let letters = (1..=u8::MAX).map(|byte| letter_of(byte).into());
    let model = bpe(letters, |text| text.bytes().map(letter_of).collect());
    let byte_level = |use_regex| json!({"type": "ByteLevel", "add_prefix_space": false, "trim_offsets": false, "use_regex": use_regex});
    let sequence = |steps: Vec<Value>| json!({"type": "Sequence", "pretokenizers": steps});
    let splits = |patterns: &[&str]| {
        let split = |pattern| json!({"type": "Split", "pattern": {"Regex": pattern}, "behavior": "Isolated", "invert": false});
        sequence(patterns.iter().map(split).chain([byte_level(false)]).collect())
    };
    let digits = json!({"type": "Digits", "individual_digits": true});
    [
        (json!(null), byte_level(true)),
        (json!(null), sequence(vec![digits, byte_level(true)])),
        (json!(null), splits(&[regexes::CL100K])),
        (json!({"type": "NFC"}), splits(&[&regexes::CL100K.replace("{1,3}", "")])),
        (json!(null), splits(&[regexes::O200K])),
        (json!(null), splits(&[regexes::TEKKEN])),
        (json!({"type": "Sequence", "normalizers": []}), splits(regexes::DEEPSEEK)),
    ]
    .map(|(normalizer, pre_tokenizer)| file(normalizer, pre_tokenizer, &model, byte_level(true)))
    .into()
}

/// Each with whether it has a fast path.
fn sentencepiece_files() -> Vec<(String, bool)> {
    let bytes = (0..=u8::MAX).map(|byte| format!("<0x{byte:02X}>"));
    let alphabet = bytes
        .chain("<unk> ▁ a b t h e T H E s l w o r d ' . ? 1 2 3 東".split(' ').map(String::from));
    // Only `.` is ever followed by a space in a token.
    let spell = |text: &str| {
        let text = text.replace('▁', " ").replace(". ", ".▁");
        text.strip_prefix(' ').map_or(text.clone(), |rest| format!("▁{rest}"))
    };
    let mut model = bpe(alphabet, spell);
    model["byte_fallback"] = json!(true);
    let replace = |old, new| json!({"type": "Replace", "pattern": {"String": old}, "content": new});
    let strip = json!({"type": "Strip", "content": " ", "start": 1, "stop": 0});
    let decoders = json!([replace("▁", " "), {"type": "ByteFallback"}, {"type": "Fuse"}, strip]);
    let decoder = json!({"type": "Sequence", "decoders": decoders});
    let file = |normalizer, pre_tokenizer| file(normalizer, pre_tokenizer, &model, decoder.clone());
    let unnormalized = |file: String| file.replace(r#""normalized":true"#, r#""normalized":false"#);
    let prepend = json!({"type": "Prepend", "prepend": "▁"});
    let legacy = json!({"type": "Sequence", "normalizers": [prepend, replace(" ", "▁")]});
    let metaspace = |scheme| json!({"type": "Metaspace", "replacement": "▁", "prepend_scheme": scheme, "split": false});
    let at_spaces = json!({"type": "Split", "pattern": {"String": " "}, "behavior": "MergedWithPrevious", "invert": false});
    vec![
        (file(json!(null), metaspace("first")), true),
        (file(json!(null), metaspace("always")), true),
        (unnormalized(file(legacy.clone(), json!(null))), true),
        (unnormalized(file(replace(" ", "▁"), at_spaces)), true),
        (file(legacy, json!(null)), false),
        (file(json!({"type": "Lowercase"}), metaspace("first")), false),
    ]
}

fn decode(tokenizer: &Tokenizer, ids: &[u32]) -> String {
    let text = Detokenizer::new(false).push(tokenizer, &mut ids.into()).unwrap().to_vec();
    String::from_utf8(text.unwrap()).unwrap()
}

fn check_against_library(pipeline: &Pipeline) {
    let (mut library, mut rng) = ((*pipeline.library).clone(), Rng::with_seed(2));
    let (plain, cache) = (Default::default(), TurnCache::new(1 << 14));
    let tokenizer = Tokenizer::from_huggingface(pipeline.json.get(), Config::default()).unwrap();
    for round in 0..200 {
        // A few are long enough to be split in chunks.
        let (text, parses) = (text(&mut rng, if round < 2 { 5000 } else { 60 }), rng.bool());
        // One of these would keep the whole of a long text from the fast path.
        let text = if round < 2 { text.replace('ſ', "s") } else { text };
        library.set_encode_special_tokens(!parses);
        let expected = library.encode(&*text, false).unwrap();
        let context =
            EncodeContext::new(if parses { &pipeline.added.every_special } else { &plain });
        let cached = EncodeContext { turns: parses.then(|| cache.of("id", false)), ..context };
        for (context, mut tokens) in [
            (context, Tokens::with_spans()),
            (cached, Tokens::default()),
            (cached, Tokens::default()),
        ] {
            pipeline.encode(&text, &context, &mut tokens).unwrap();
            assert_eq!(tokens.ids, expected.get_ids(), "{text:?}");
            for (span, &(start, end)) in tokens.spans.iter().flatten().zip(expected.get_offsets()) {
                // The library widens a span to whole characters.
                let is_edge = |at: &usize| text.is_char_boundary(*at);
                let whole = (0..=span.start).rfind(is_edge).zip((span.end..).find(is_edge));
                assert_eq!(whole, Some((start, end)), "{text:?}");
            }
        }
        assert_eq!(
            decode(&tokenizer, expected.get_ids()),
            library.decode(expected.get_ids(), false).unwrap()
        );
        assert!(cache.size() <= 1 << 14);
    }
    assert!(cache.size() > 0);
}

#[test]
fn the_byte_level_fast_path_gives_the_librarys_tokens() {
    for file in byte_level_files() {
        let pipeline = Pipeline::new(&file).unwrap();
        assert!(pipeline.fast_path.is_some());
        check_against_library(&pipeline);
    }
}

#[test]
fn cutting_at_word_starts_gives_the_librarys_tokens() {
    for (file, has_fast_path) in sentencepiece_files() {
        let pipeline = Pipeline::new(&file).unwrap();
        assert_eq!(pipeline.fast_path.is_some(), has_fast_path);
        assert!(pipeline.word_starts.is_some() && pipeline.decoder.caveat().is_none());
        check_against_library(&pipeline);
    }
}

#[test]
fn a_regex_that_is_nearly_a_known_one_is_left_to_the_library() {
    let file = byte_level_files()[2].replace("{1,3}", "{1,2}");
    let pipeline = Pipeline::new(&file).unwrap();
    assert!(pipeline.fast_path.is_none());
    check_against_library(&pipeline);
}

#[test]
fn an_id_of_several_tokens_is_spelled_the_same_at_every_load() {
    let model = json!({"type": "BPE", "vocab": {"c": 0, "a": 0, "b": 0, "d": 1}, "merges": []});
    let file = json!({"model": model, "decoder": {"type": "Fuse"}}).to_string();
    for _ in 0..20 {
        let tokenizer = Tokenizer::from_huggingface(&file, Config::default()).unwrap();
        assert_eq!(decode(&tokenizer, &[0, 1, 0]), "ada");
        assert_eq!(tokenizer.token_name(0), "a");
        assert!(tokenizer.caveats()[0].contains("share an id"));
    }
}

#[test]
fn tokens_of_any_length_are_decoded_whole() {
    for length in [16, 17, 255, 256, 300, 70_000] {
        let long = "x".repeat(length);
        // Id 1 is not in use.
        let model = json!({"type": "BPE", "vocab": {"a": 0, &long: 2}, "merges": []});
        let file = json!({"model": model, "decoder": {"type": "Fuse"}}).to_string();
        let tokenizer = Tokenizer::from_huggingface(&file, Config::default()).unwrap();
        let tokens = tokenizer.token_bytes();
        assert_eq!(decode(&tokenizer, &[2, 0, 1, 2]), format!("{long}a{long}"));
        assert_eq!(tokens.with_decoded(&[2, 0, 2], <[u8]>::len).unwrap(), 2 * length + 1);
        for error in [tokens.decoded_len(&[2, 3]), tokens.with_decoded(&[2, 3], <[u8]>::len)] {
            assert!(error.unwrap_err().to_string().starts_with("id 3 at index 1"));
        }
    }
}
