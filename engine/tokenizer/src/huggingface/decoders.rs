//! The bytes that each token adds to a text.
//!
//! The library decodes a whole list of ids to a string, which suits neither a stream nor half a
//! character. But its decoders treat every token after the first alike, wherever it stands. So each
//! token is put through the decoder once, between two others, and what it adds is kept.

use std::collections::HashMap;

use lengthmax_core::TokenBytes;
use lengthmax_core::background::giving_way;
use tokenizers::{Decoder as _, DecoderWrapper, Result};

/// A token that every decoder leaves alone.
const NEIGHBOUR: &str = "a";

#[derive(Clone)]
pub struct Decoder {
    /// What each token adds inside a text. An id that is not in use adds nothing.
    pub tokens: TokenBytes,
    /// What the decoder writes for `NEIGHBOUR` at the end of a text.
    last_neighbour: String,
    is_exact: bool,
    /// One name for each id that has several. The library's choice changes from load to load.
    shared: HashMap<u32, String>,
}

impl Decoder {
    pub fn new(
        library: &tokenizers::Tokenizer,
        names: &[(String, u32)],
        vocab_size: usize,
    ) -> Result<Self> {
        let steps = match library.get_decoder() {
            Some(DecoderWrapper::Sequence(steps)) => steps.get_decoders(),
            one => one.map(std::slice::from_ref).unwrap_or_default(),
        };
        let is_byte_level = steps.iter().any(|step| matches!(step, DecoderWrapper::ByteLevel(_)));
        let falls_back = steps.iter().any(|step| matches!(step, DecoderWrapper::ByteFallback(_)));
        let byte_of: HashMap<_, _> = (0..=u8::MAX).map(|byte| (letter_of(byte), byte)).collect();
        let raw_bytes = |name: &str| match fallback_byte(name) {
            Some(byte) if falls_back => Some(vec![byte]),
            _ if is_byte_level => name.chars().map(|it| byte_of.get(&it).copied()).collect(),
            _ => None,
        };

        let first = decode(library, &[NEIGHBOUR])?;
        let both = decode(library, &[NEIGHBOUR, NEIGHBOUR])?;
        let last_neighbour = both.strip_prefix(&first).unwrap_or_default().to_owned();
        let shared = shared_ids(library, names, vocab_size);
        let mut decoder =
            Self { tokens: TokenBytes::default(), last_neighbour, is_exact: false, shared };
        for id in giving_way(0..vocab_size as u32) {
            let Some(name) = decoder.name_of(library, id) else {
                decoder.tokens.push(&[])?;
                continue;
            };
            match raw_bytes(&name) {
                // The decoder would give just these, or else U+FFFD for part of a character.
                Some(raw) if steps.len() == 1 || str::from_utf8(&raw).is_err() => {
                    decoder.tokens.push(&raw)?
                }
                _ => {
                    let text = decode(library, &[NEIGHBOUR, &name, NEIGHBOUR])?;
                    let text = text.strip_prefix(&first).unwrap_or(&text);
                    decoder.tokens.push(
                        text.strip_suffix(&decoder.last_neighbour).unwrap_or(text).as_bytes(),
                    )?;
                }
            }
        }
        decoder.is_exact = decoder.agrees_with(library)?;
        Ok(decoder)
    }

    /// The first `kept` tokens, and then `texts`.
    pub fn followed_by(&self, kept: usize, texts: &[String]) -> lengthmax_core::Result<Self> {
        let mut decoder = self.clone();
        decoder.tokens.truncate(kept);
        texts.iter().try_for_each(|text| decoder.tokens.push(text.as_bytes()))?;
        Ok(decoder)
    }

    pub fn name_of(&self, library: &tokenizers::Tokenizer, id: u32) -> Option<String> {
        self.shared.get(&id).cloned().or_else(|| library.id_to_token(id))
    }

    /// What the decoder writes for a text's first token; none if that is left as it is.
    pub fn opening(&self, library: &tokenizers::Tokenizer, id: u32) -> Result<Option<String>> {
        let is_text = str::from_utf8(self.tokens.get(id)).is_ok();
        let Some(name) = self.name_of(library, id).filter(|_| is_text) else { return Ok(None) };
        let mut text = decode(library, &[&name, NEIGHBOUR])?;
        text.truncate(text.strip_suffix(&self.last_neighbour).unwrap_or(&text).len());
        Ok(Some(text))
    }

    pub fn caveat(&self) -> Option<&'static str> {
        if !self.shared.is_empty() {
            return Some(
                "some of its tokens share an id, so decoded text may differ from transformers'; \
                 the ids do not",
            );
        }
        (!self.is_exact).then_some(
            "its decoder spells a token by what follows it, so decoded text may differ from \
             transformers'; the ids do not",
        )
    }

    /// Tries runs of tokens from all over the vocabulary, each with a repeat.
    fn agrees_with(&self, library: &tokenizers::Tokenizer) -> Result<bool> {
        let tokens = &self.tokens;
        let is_text = |id: &u32| str::from_utf8(tokens.get(*id)).is_ok_and(|it| !it.is_empty());
        let spread = (0..tokens.count() as u32).step_by(tokens.count().div_ceil(512));
        for three in spread.filter(is_text).collect::<Vec<_>>().windows(3) {
            let ids = [three[0], three[1], three[1], three[2]];
            let opening = self.opening(library, ids[0])?.unwrap_or_default();
            let expected = library.decode(&ids, false)?;
            let rest = expected.strip_prefix(&opening);
            if !rest.is_some_and(|rest| tokens.spell(&ids[1..], rest.as_bytes())) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// The least name of each id that the model gives to several, unless an added token has that id.
fn shared_ids(
    library: &tokenizers::Tokenizer,
    names: &[(String, u32)],
    vocab_size: usize,
) -> HashMap<u32, String> {
    let added = library.get_added_vocabulary().get_added_tokens_decoder();
    let (mut least, mut shared) = (vec![None; vocab_size], HashMap::new());
    for (name, id) in names {
        let known = least[*id as usize].get_or_insert(name);
        if *known != name && !added.contains_key(id) {
            *known = name.min(known);
            shared.insert(*id, known.to_string());
        }
    }
    shared
}

fn decode(library: &tokenizers::Tokenizer, names: &[&str]) -> Result<String> {
    match library.get_decoder() {
        Some(decoder) => decoder.decode(names.iter().map(|&name| name.to_owned()).collect()),
        None => Ok(names.join(" ")),
    }
}

/// The byte of a token such as `<0xC3>`.
fn fallback_byte(name: &str) -> Option<u8> {
    let digits = name.strip_prefix("<0x")?.strip_suffix('>').filter(|digits| digits.len() == 2)?;
    u8::from_str_radix(digits, 16).ok()
}

/// `bytes` in the alphabet of a byte-level vocabulary.
pub fn letters_of(bytes: &[u8]) -> String {
    bytes.iter().copied().map(letter_of).collect()
}

/// The letter that a byte-level vocabulary writes for `byte`. Those that print stand for
/// themselves, and the others are numbered from U+0100.
pub fn letter_of(byte: u8) -> char {
    let shifted = |number: u8| char::from_u32(0x100 + u32::from(number)).unwrap_or_default();
    match byte {
        0x00..=0x20 => shifted(byte),
        0x7F..=0xA0 => shifted(byte - 0x7F + 0x21),
        0xAD => shifted(0x43),
        _ => byte.into(),
    }
}
