//! The bytes that each token adds to a text.
//!
//! The library decodes a whole list of ids to a string, which suits neither a stream nor half a
//! character. But its decoders treat every token after the first alike, wherever it stands. So each
//! token is put through the decoder once, between two others, and what it adds is kept.

use std::collections::HashMap;

use lengthmax_core::background::giving_way;
use tokenizers::{Decoder, DecoderWrapper, Result};

use super::byte_level::letter_of;

/// A token that every decoder leaves alone.
const NEIGHBOUR: &str = "a";

#[derive(Clone)]
pub struct Spellings {
    /// Token `id` is `bytes[bounds[id]..bounds[id + 1]]`. An id that is not in use spells nothing.
    bytes: Vec<u8>,
    bounds: Vec<usize>,
    /// What the decoder writes for `NEIGHBOUR` at the end of a text.
    last_neighbour: String,
    is_exact: bool,
    /// One name for each id that has several. The library's choice changes from load to load.
    shared: HashMap<u32, String>,
}

impl Spellings {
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
        let (mut bytes, mut bounds) = (Vec::new(), vec![0]);
        for id in giving_way(0..vocab_size as u32) {
            if let Some(name) = name_of(&shared, library, id) {
                match raw_bytes(&name) {
                    // The decoder would give just these, or else U+FFFD for part of a character.
                    Some(raw) if steps.len() == 1 || str::from_utf8(&raw).is_err() => {
                        bytes.extend(raw)
                    }
                    _ => {
                        let text = decode(library, &[NEIGHBOUR, &name, NEIGHBOUR])?;
                        let text = text.strip_prefix(&first).unwrap_or(&text);
                        bytes.extend(text.strip_suffix(&last_neighbour).unwrap_or(text).bytes());
                    }
                }
            }
            bounds.push(bytes.len());
        }
        let mut spellings = Self { bytes, bounds, last_neighbour, is_exact: false, shared };
        spellings.is_exact = spellings.agrees_with(library)?;
        Ok(spellings)
    }

    /// The first `kept` tokens, and then `texts`.
    pub fn followed_by(&self, kept: usize, texts: &[String]) -> Self {
        let mut spellings = self.clone();
        spellings.bytes.truncate(self.bounds[kept]);
        spellings.bounds.truncate(kept + 1);
        for text in texts {
            spellings.bytes.extend(text.bytes());
            spellings.bounds.push(spellings.bytes.len());
        }
        spellings
    }

    pub fn vocab_size(&self) -> usize {
        self.bounds.len() - 1
    }

    #[inline]
    pub fn of(&self, id: u32) -> &[u8] {
        match self.bounds.get(id as usize..) {
            Some(&[start, end, ..]) => &self.bytes[start..end],
            _ => &[],
        }
    }

    pub fn name_of(&self, library: &tokenizers::Tokenizer, id: u32) -> Option<String> {
        name_of(&self.shared, library, id)
    }

    /// Whether `ids` spell just `text`.
    pub fn spell(&self, ids: &[u32], text: &[u8]) -> bool {
        ids.iter()
            .try_fold(text, |rest, &id| rest.strip_prefix(self.of(id)))
            .is_some_and(<[u8]>::is_empty)
    }

    pub fn decode_into(
        &self,
        library: &tokenizers::Tokenizer,
        mut ids: &[u32],
        opens_text: bool,
        text: &mut Vec<u8>,
    ) -> Result<()> {
        if let [first, rest @ ..] = ids
            && opens_text
            && str::from_utf8(self.of(*first)).is_ok()
            && let Some(name) = self.name_of(library, *first)
        {
            let opening = decode(library, &[&name, NEIGHBOUR])?;
            text.extend(opening.strip_suffix(&self.last_neighbour).unwrap_or(&opening).bytes());
            ids = rest;
        }
        giving_way(ids).for_each(|&id| text.extend_from_slice(self.of(id)));
        Ok(())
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
        let is_text = |id: &u32| !self.of(*id).is_empty() && str::from_utf8(self.of(*id)).is_ok();
        let spread = (0..self.vocab_size() as u32).step_by(self.vocab_size().div_ceil(512));
        for three in spread.filter(is_text).collect::<Vec<_>>().windows(3) {
            let (ids, mut text) = ([three[0], three[1], three[1], three[2]], Vec::new());
            self.decode_into(library, &ids, true, &mut text)?;
            if text != library.decode(&ids, false)?.as_bytes() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn name_of(
    shared: &HashMap<u32, String>,
    library: &tokenizers::Tokenizer,
    id: u32,
) -> Option<String> {
    shared.get(&id).cloned().or_else(|| library.id_to_token(id))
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
