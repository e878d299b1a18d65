//! A fast pre-tokenizer for SentencePiece's BPE, as Llama 2, Mistral and Gemma have it.
//!
//! The steps before such a model only replace each space with `▁`, and may put one at the start.
//! The model then takes the whole text as one word, which is slow and never in a cache. So the text
//! is first cut into words, at places where that cannot change its ids ([`WordStarts`]).

use rustc_hash::FxHashSet;
use serde_json::json;
use tokenizers::pre_tokenizers::metaspace::PrependScheme;
use tokenizers::{Model, ModelWrapper, PreTokenizerWrapper};

use crate::huggingface::added_tokens::AddedTokens;

pub const SPACE: &str = "▁";

/// When a piece gets a `▁` before it.
#[derive(Clone, Copy)]
pub enum Prefix {
    /// From the normalizer, even if the piece starts with a space.
    Always,
    /// From the pre-tokenizer, and only if the piece does not start with a space.
    IfMissing(PrependScheme),
}

impl Prefix {
    /// None unless the steps before the model do nothing else but replace spaces.
    pub fn recognise(library: &tokenizers::Tokenizer, added: &AddedTokens) -> Option<Self> {
        let Some(normalizer) = library.get_normalizer() else {
            let PreTokenizerWrapper::Metaspace(step) = library.get_pre_tokenizer()? else {
                return None;
            };
            let only_replaces = !step.split && SPACE.starts_with(step.get_replacement());
            return only_replaces.then_some(Self::IfMissing(step.prepend_scheme));
        };
        // Gemma's pre-tokenizer splits at spaces, of which none are left by then.
        let (normalizer, pre_tokenizer) = (json!(normalizer), json!(library.get_pre_tokenizer()));
        let space = json!({"String": " "});
        let splits_nothing = pre_tokenizer.is_null()
            || pre_tokenizer["pattern"] == space && pre_tokenizer["invert"] == false;
        let replace = json!({"type": "Replace", "pattern": space, "content": SPACE});
        let prepend = json!({"type": "Prepend", "prepend": SPACE});
        if !splits_nothing || added.all().any(|(_, token)| token.normalized) {
            None
        } else if normalizer == replace {
            Some(Self::IfMissing(PrependScheme::Never))
        } else {
            (normalizer["normalizers"] == json!([prepend, replace])).then_some(Self::Always)
        }
    }
}

/// The places that no token reaches across. A text that is cut there keeps its ids.
#[derive(Clone)]
pub struct WordStarts {
    /// The characters that some token has right before a space.
    joining: FxHashSet<char>,
}

impl WordStarts {
    /// None unless the model is a BPE whose text can safely be cut before a `▁`. `names` are its
    /// tokens.
    pub fn new(model: &ModelWrapper, names: &[(String, u32)]) -> Option<Self> {
        let ModelWrapper::BPE(bpe) = model else { return None };
        let knows_word_ends = bpe.ignore_merges
            || bpe.continuing_subword_prefix.is_some()
            || bpe.end_of_word_suffix.is_some();
        // Without a stand-in (byte tokens or an unknown token), an unknown character is dropped and
        // its neighbours can merge.
        let has_byte = |byte| bpe.token_to_id(&format!("<0x{byte:02X}>")).is_some();
        let has_every_byte = bpe.byte_fallback && (0..=u8::MAX).all(has_byte);
        let unknown = if has_every_byte { "<0x" } else { bpe.unk_token.as_deref()? };
        let merges_stand_in = |(name, _): &(String, u32)| {
            name.contains(SPACE) && (name.contains("<0x") || name.contains(unknown))
        };
        if knows_word_ends || names.iter().any(merges_stand_in) {
            return None;
        }
        bpe.token_to_id(SPACE)?;
        let before_spaces = names.iter().flat_map(|(name, _)| {
            name.match_indices(SPACE).filter_map(|(at, _)| name[..at].chars().next_back())
        });
        Some(Self { joining: before_spaces.collect() })
    }

    pub fn split<'a>(&self, text: &'a str) -> impl Iterator<Item = &'a str> {
        let is_start = |&at: &usize| text[..at].ends_with(|last| !self.joining.contains(&last));
        let starts = memchr::memmem::find_iter(text.as_bytes(), SPACE).filter(is_start);
        let mut done = 0;
        starts.chain([text.len()]).map(move |end| &text[std::mem::replace(&mut done, end)..end])
    }
}
