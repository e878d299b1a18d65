//! How a vocabulary would encode a window of text from each of its positions.

use super::marked::{BARRIER, TOKEN, WORD_END, is_mark};
use super::text::{characters, is_end};
use super::vocabulary::WorkingVocabulary;
use crate::Rule;
use crate::words::starts_with_word_character;

/// How a vocabulary in training splits its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Segmentation {
    /// As the encoder does under this rule.
    Rule(Rule),
    /// For marked text (see `marked`): the longest phrase, or else one word in the base's tokens.
    Phrases,
}

impl Segmentation {
    /// The characters that `packed` stands for.
    pub(super) fn characters(self, packed: &[u8]) -> usize {
        let marks = || packed.iter().filter(|&&byte| is_mark(byte)).count();
        characters(packed) - if self == Self::Phrases { marks() } else { 0 }
    }
}

/// The parse of one window, with an entry for each position. Its buffers are reused for the next.
#[derive(Default)]
pub struct Lattice {
    /// The index of the longest string, token or candidate, that starts at each position.
    pub longest: Vec<u32>,
    /// The length of the token that the rule takes at each position.
    pub step: Vec<u8>,
    /// The tokens needed from each position to the end.
    pub remaining: Vec<i32>,
}

impl Lattice {
    pub fn parse(
        &mut self,
        vocabulary: &WorkingVocabulary,
        segmentation: Segmentation,
        window: &[u8],
    ) {
        vocabulary.set.scan(window, &mut self.longest);
        // This is a separate loop, so that its loads do not depend on each other and can overlap.
        self.step.clear();
        self.step.extend(self.longest.iter().map(|&string| vocabulary.token_len[string as usize]));
        self.remaining.resize(window.len() + 1, 0);
        self.remaining[window.len()] = 0;

        match segmentation {
            Segmentation::Rule(Rule::Longest) => self.parse_text(|_, _, len, _| len),
            Segmentation::Rule(Rule::Words) => self.parse_text(|at, longest, len, _| {
                // Only a token that a word character follows can be refused.
                if starts_with_word_character(&window[at + usize::from(len)..]) {
                    return vocabulary.whole_token_len(longest, &window[at..]);
                }
                len
            }),
            Segmentation::Rule(Rule::Fewest) => self.parse_text(|at, longest, _, remaining| {
                (vocabulary.matches(longest))
                    .filter_map(|(_, entry)| entry.is_token.then_some(entry.len))
                    .min_by_key(|&len| remaining[at + usize::from(len)])
                    .unwrap_or(1)
            }),
            Segmentation::Phrases => self.parse_marked(window),
        }
    }

    /// Fills `step` and `remaining`, from the end backwards. `choose` is the rule: given a
    /// position, the longest string and the length of the longest token there, and `remaining`, it
    /// returns the length of the token to take.
    #[inline(always)]
    fn parse_text(&mut self, choose: impl Fn(usize, u32, u8, &[i32]) -> u8) {
        let remaining = &mut self.remaining[..];
        for (at, (&longest, step)) in self.longest.iter().zip(&mut self.step).enumerate().rev() {
            *step = choose(at, longest, *step, remaining);
            remaining[at] = 1 + remaining[at + usize::from(*step)];
        }
    }

    /// As `parse_text`, for marked text. Where no phrase matches, a step is the rest of the word,
    /// and costs a token for each `TOKEN` mark in it.
    fn parse_marked(&mut self, window: &[u8]) {
        let mut rest_of_word = 0u8;
        for (at, &byte) in window.iter().enumerate().rev() {
            let ends_step = matches!(byte, WORD_END | BARRIER) || is_end(byte);
            rest_of_word = if ends_step { 1 } else { rest_of_word.saturating_add(1) };
            (self.step[at], self.remaining[at]) = match self.step[at] {
                1 => (rest_of_word, i32::from(byte == TOKEN) + self.remaining[at + 1]),
                phrase => (phrase, 1 + self.remaining[at + usize::from(phrase)]),
            };
        }
    }

    /// Where the token that starts at `at` ends.
    #[inline]
    pub fn after(&self, at: usize) -> usize {
        at + usize::from(self.step[at])
    }

    /// The start of each token from `start`, which must be one, up to `end`.
    #[inline]
    pub fn path(&self, start: usize, end: usize) -> impl Iterator<Item = usize> + '_ {
        let within = move |at: usize| (at < end).then_some(at);
        std::iter::successors(within(start), move |&at| within(self.after(at)))
    }

    /// How many tokens the text from `start` on would save if `start..end` were one token. Negative
    /// if it would need more.
    #[inline]
    pub fn saving(&self, start: usize, end: usize) -> i32 {
        self.remaining[start] - 1 - self.remaining[end]
    }
}
