//! Which strings may become tokens.

use std::sync::Arc;

use super::marked::{Base, is_run_of_words, mark_phrase, unmark};
use super::text::starts_character;
use crate::words::{is_white_space, is_word_character, spans_words, starts_with_word_character};

/// What every learned token must satisfy.
#[derive(Clone)]
pub struct Constraints {
    /// No token is longer than this.
    pub max_bytes: u8,
    /// No token holds parts of two words.
    pub word_separated: bool,
    /// A token of several words neither starts nor ends inside one, as the `words` rule wants.
    pub whole_words: bool,
    /// No token starts with letters, which may be the end of a word, and runs into punctuation.
    pub split_endings: bool,
    /// No token holds a digit beside anything else.
    pub split_digits: bool,
    /// No token spans one of these.
    pub joins: Joins,
    /// The spellings of the special tokens.
    pub reserved: Vec<Vec<u8>>,
    /// If phrases are learned: the tokenizer under them. The text is then marked.
    pub base: Option<Arc<dyn Base>>,
}

impl Constraints {
    /// Whether `text[start..end]`, which lies within a piece, may be a token. This part of the test
    /// runs for every occurrence, so it must be cheap.
    #[inline]
    pub(super) fn fits(&self, text: &[u8], start: usize, end: usize) -> bool {
        if self.base.is_some() {
            return is_run_of_words(text, start, end, self.max_bytes.into());
        }
        end - start <= usize::from(self.max_bytes)
            && starts_character(text[start])
            && text.get(end).is_none_or(|&next| starts_character(next))
            && (!self.reads_characters() || self.allows(&text[start..end], &text[end..]))
    }

    /// The rest of the test, made once for a string that reached the scoreboard.
    pub(super) fn admits(&self, string: &[u8]) -> bool {
        let Some(base) = &self.base else {
            return str::from_utf8(string).is_ok() && !self.reserved.iter().any(|it| it == string);
        };
        // Standing alone, a phrase must fall into the same words as where it was seen.
        String::from_utf8(unmark(string)).is_ok_and(|text| {
            self.allows(text.as_bytes(), b"")
                && mark_phrase(base.as_ref(), &text).is_some_and(|alone| alone == string)
        })
    }

    #[inline]
    fn reads_characters(&self) -> bool {
        let limits_words = self.word_separated || self.whole_words || self.split_endings;
        limits_words || self.split_digits || !self.joins.is_empty()
    }

    fn allows(&self, string: &[u8], after: &[u8]) -> bool {
        let Ok(string) = str::from_utf8(string) else {
            return false;
        };
        let holds_digit = || string.contains(char::is_numeric) && string.chars().nth(1).is_some();
        !(self.word_separated && spans_words(string)
            || self.whole_words && may_cut_word(string, after)
            || self.split_endings && punctuates_ending(string)
            || self.split_digits && holds_digit()
            || !self.joins.is_empty() && self.joins.lie_in(string))
    }
}

/// Whether a string of several words could start or end inside a word, given the text `after` it.
/// The encoder never looks at the text before a token, so a start is safe only if the first
/// character is not a word character.
fn may_cut_word(string: &str, after: &[u8]) -> bool {
    let ends_inside = || string.ends_with(is_word_character) && starts_with_word_character(after);
    (string.starts_with(is_word_character) || ends_inside()) && spans_words(string)
}

/// Whether `string` is letters followed by punctuation, such as `ing,` or `s.`. Allowing those
/// would spend a token on each pair of an ending and a mark. A line break counts as a mark, because
/// lm-evaluation-harness cuts a chat's prompt between `assistant` and its newline.
fn punctuates_ending(string: &str) -> bool {
    const MARKS: [char; 10] = ['.', ',', ';', ':', '!', '?', ')', '"', '\r', '\n'];
    let rest = string.trim_start_matches(|c| is_word_character(c) && !c.is_ascii_digit());
    rest.len() < string.len() && rest.starts_with(MARKS)
}

/// The places between two characters where a prompt may end and its answer begin.
#[derive(Clone, Debug, Default)]
pub struct Joins {
    /// Between a newline and a character that is not white space, and between `:`, `.`, `?` or `!`
    /// and a space.
    pub standard: bool,
    /// The user's own joins: the character before each, and the one after it, or none for any.
    pub own: Vec<(char, Option<char>)>,
}

impl Joins {
    fn is_empty(&self) -> bool {
        !self.standard && self.own.is_empty()
    }

    fn lie_in(&self, string: &str) -> bool {
        string
            .chars()
            .zip(string.chars().skip(1))
            .any(|(left, right)| self.lie_between(left, right))
    }

    pub(super) fn lie_between(&self, left: char, right: char) -> bool {
        let is_standard = match left {
            '\n' => !is_white_space(right),
            ':' | '.' | '?' | '!' => right == ' ',
            _ => false,
        };
        let is_own = |&(before, after): &(char, Option<char>)| {
            before == left && after.is_none_or(|after| after == right)
        };
        self.standard && is_standard || self.own.iter().any(is_own)
    }
}
