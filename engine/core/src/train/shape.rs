//! Which strings may become tokens.

use super::text::starts_character;

#[derive(Clone, Debug)]
pub struct Shape {
    pub max_bytes: u8,
    /// No token holds parts of two words.
    pub word_separated: bool,
    /// No token holds a digit beside anything else.
    pub split_digits: bool,
    /// The spellings of the special tokens.
    pub reserved: Vec<Vec<u8>>,
}

impl Shape {
    /// The test for every sighting of `text[start..end]`, which lies within a piece.
    #[inline]
    pub(super) fn fits(&self, text: &[u8], start: usize, end: usize) -> bool {
        end - start <= usize::from(self.max_bytes)
            && starts_character(text[start])
            && text.get(end).is_none_or(|&next| starts_character(next))
            && (!(self.word_separated || self.split_digits) || self.keeps_apart(&text[start..end]))
    }

    /// The rest of the test, made once for a string that reached the scoreboard.
    pub(super) fn admits(&self, string: &[u8]) -> bool {
        str::from_utf8(string).is_ok() && !self.reserved.iter().any(|special| special == string)
    }

    fn keeps_apart(&self, string: &[u8]) -> bool {
        let Ok(string) = str::from_utf8(string) else {
            return false;
        };
        let joins_words = || string.trim().contains(char::is_whitespace);
        let joins_digit = || string.contains(char::is_numeric) && string.chars().nth(1).is_some();
        !(self.word_separated && joins_words() || self.split_digits && joins_digit())
    }
}
