//! Turning documents into the marked text that phrases are learned from. `marked` describes it.

use super::constraints::Constraints;
use super::marked::{BARRIER, Base, write_word};
use super::text::{DOCUMENT_END, MAX_PIECE, PIECE_END};
use crate::words::is_white_space;
use crate::{MAX_TOKEN_BYTES, Result};

/// Writes documents as marked, packed text.
///
/// Barriers change no result by themselves, since [`Constraints`] judges each candidate anyway.
/// They keep the commonest strings that it refuses, such as `. The`, from filling the scoreboard.
pub struct Marker<'a> {
    base: &'a dyn Base,
    constraints: &'a Constraints,
    isolates_digits: bool,
    packed: Vec<u8>,
    piece_start: usize,
    /// The character that the next word may be joined to.
    last: Option<char>,
}

impl<'a> Marker<'a> {
    /// A marker that has written nothing yet.
    pub fn new(base: &'a dyn Base, constraints: &'a Constraints) -> Self {
        let isolates_digits = constraints.split_digits || base.words_of_phrase(" a 1 b").is_none();
        Self { base, constraints, isolates_digits, packed: Vec::new(), piece_start: 0, last: None }
    }

    /// Appends a document or a part of one.
    pub fn push(&mut self, text: &str, ends_document: bool) -> Result<()> {
        for word in self.base.words(text)? {
            match word.markable_text() {
                Some(text) => self.word(text, word.tokens),
                None => {
                    self.last = None;
                    (0..word.tokens).for_each(|_| self.word("", 1));
                }
            }
        }
        self.close(if ends_document { DOCUMENT_END } else { PIECE_END });
        Ok(())
    }

    /// The packed text of all that was pushed.
    pub fn finish(self) -> Vec<u8> {
        self.packed
    }

    fn word(&mut self, text: &str, tokens: usize) {
        if self.packed.len() - self.piece_start + MAX_TOKEN_BYTES + 2 > MAX_PIECE {
            self.close(PIECE_END);
        }
        if self.last.zip(text.chars().next()).is_none_or(|(left, right)| self.bars(left, right)) {
            self.packed.push(BARRIER);
        }
        write_word(text, tokens, &mut self.packed);
        self.last = text.chars().next_back();
    }

    fn bars(&self, left: char, right: char) -> bool {
        self.constraints.joins.lie_between(left, right)
            || self.isolates_digits && (left.is_numeric() || right.is_numeric())
            || self.constraints.word_separated && !is_white_space(left) && right == ' '
    }

    fn close(&mut self, end: u8) {
        self.packed.push(end);
        self.piece_start = self.packed.len();
    }
}
