//! Text as a model's own tokenizer sees it, so that the same steps can learn phrases on top of it.
//!
//! Each word is written as one [`TOKEN`] for every token that it costs the model, then its bytes,
//! then [`WORD_END`]. With `+` and `|` for these, a text reads `+ of|+ the|+++ Senate's|`.
//!
//! A phrase is a string of whole words in this form. It can only match where the model's tokenizer
//! cuts the text at the very same places, and what it saves is its marks, less one.

use std::iter::repeat_n;

use crate::{MAX_TOKEN_BYTES, Result};

// The marks are control characters, so that a marked string is still UTF-8, which checkpoints need.
pub(super) const TOKEN: u8 = 0x1F;
pub(super) const WORD_END: u8 = 0x1E;
/// Stands between two words that no phrase may join.
pub(super) const BARRIER: u8 = 0x1D;

/// The tokenizer that phrases are learned on top of.
pub trait Base: Send + Sync {
    /// The words of `text`, in order.
    fn words(&self, text: &str) -> Result<Vec<Word>>;

    /// The words of `text` standing alone, or `None` if it cannot be a phrase.
    fn words_of_phrase(&self, text: &str) -> Option<Vec<Word>>;
}

/// What a pre-tokenizer hands to its model in one piece, or else an added token.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Word {
    /// `None` if no phrase can hold it: it is an added token, or its tokens do not spell it.
    pub text: Option<String>,
    /// How many tokens the model splits it into.
    pub tokens: usize,
}

impl Word {
    /// The word's text, unless it has none, holds a byte that is used as a mark, or is too long for
    /// a candidate once marked.
    pub(super) fn markable_text(&self) -> Option<&str> {
        let fits = |text: &&str| self.tokens + text.len() < MAX_TOKEN_BYTES;
        self.text.as_deref().filter(fits).filter(|text| !text.bytes().any(is_mark))
    }
}

pub(super) fn is_mark(byte: u8) -> bool {
    matches!(byte, TOKEN | WORD_END | BARRIER)
}

pub(super) fn write_word(text: &str, tokens: usize, marked: &mut Vec<u8>) {
    marked.extend(repeat_n(TOKEN, tokens).chain(text.bytes()).chain([WORD_END]));
}

/// The marked form of `text`, or `None` if it cannot be a phrase.
pub fn mark_phrase(base: &dyn Base, text: &str) -> Option<Vec<u8>> {
    let mut marked = Vec::new();
    for word in base.words_of_phrase(text)? {
        write_word(word.markable_text()?, word.tokens, &mut marked);
    }
    (marked.len() <= MAX_TOKEN_BYTES).then_some(marked)
}

/// The text that `marked` stands for.
pub fn unmark(marked: &[u8]) -> Vec<u8> {
    marked.iter().copied().filter(|&byte| !is_mark(byte)).collect()
}

/// Whether `text[start..end]` is whole words with no barrier, of at most `max_bytes` unmarked.
#[inline]
pub(super) fn is_run_of_words(text: &[u8], start: usize, end: usize, max_bytes: usize) -> bool {
    let run = &text[start..end];
    matches!(run, [TOKEN, .., WORD_END])
        && !text[..start].ends_with(&[TOKEN])
        && run.len() <= MAX_TOKEN_BYTES
        && !run.contains(&BARRIER)
        && (run.len() <= max_bytes || run.iter().filter(|&&it| !is_mark(it)).count() <= max_bytes)
}
