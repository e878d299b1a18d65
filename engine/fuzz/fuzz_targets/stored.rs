//! What is read back is what was written: vocabulary files of versions 3 and 4, and packed scores.

#![no_main]

use std::panic;

use lengthmax_core::train::Scores;
use lengthmax_tokenizer::{Detokenizer, Tokenizer};
use serde_json::{Value, from_value};

const TEXT: &str = "<s>one of the tone, né 12 \n";

libfuzzer_sys::fuzz_target!(init: excuse_libraries(), |data: &[u8]| {
    check_scores(data);
    check_vocabulary(data);
});

/// `tokenizers` panics on some files, which we turn into errors. One that gets out still counts.
fn excuse_libraries() {
    let abort = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|location| location.file().contains("registry")) {
            abort(panic);
        }
    }));
}

fn check_vocabulary(data: &[u8]) {
    // The fuzzer would never guess a checksum, so a file's parts are also loaded without it.
    let Some(tokenizer) = Tokenizer::from_json(data).ok().or_else(|| from_parts(data)) else {
        return;
    };
    let file = tokenizer.to_json();
    let loaded = Tokenizer::from_json(&file).unwrap();
    assert_eq!(loaded.to_json(), file);
    let ids = tokenizer.encode(TEXT.as_bytes()).ok();
    assert_eq!(loaded.encode(TEXT.as_bytes()).ok(), ids);
    let ids = ids.unwrap_or_default();
    let decode =
        |tokenizer| Detokenizer::new(false).push(tokenizer, &mut ids.clone()).ok()?.to_vec().ok();
    assert_eq!(decode(&loaded), decode(&tokenizer));
}

fn from_parts(data: &[u8]) -> Option<Tokenizer> {
    let file: Value = serde_json::from_slice(data).ok()?;
    let config = file.get("config").and_then(|config| from_value(config.clone()).ok());
    let pipeline = file.get("tokenizer")?.to_string();
    let tokenizer = Tokenizer::from_huggingface(&pipeline, config.unwrap_or_default()).ok()?;
    match file.get("phrases") {
        Some(list) => tokenizer.with_phrases(&from_value::<Vec<String>>(list.clone()).ok()?).ok(),
        None => Some(tokenizer),
    }
}

fn check_scores(mut packed: &[u8]) {
    let scores = Scores::unpack(packed);
    if let Some(scores) = &scores {
        assert_eq!(Scores::unpack(&scores.pack()).as_ref(), Some(scores));
    }
    let mut figures = Vec::new();
    while !packed.is_empty() {
        let Ok(figure) = prost::encoding::decode_varint(&mut packed) else { return };
        figures.push(figure);
    }
    assert_eq!(scores.is_some(), figures.len() % 3 == 2);
    let mut shortest = Vec::new();
    figures.iter().for_each(|&figure| prost::encoding::encode_varint(figure, &mut shortest));
    assert!(scores.is_none_or(|scores| scores.pack() == shortest));
}
