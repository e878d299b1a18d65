//! The control tokens of a vocabulary, and the strings that a template could turn into one.
//!
//! A control token is any added token that is not just white space. Its name is its letters and
//! digits in lower case: `imstart` for `<|im_start|>`.

use std::collections::HashSet;

use aho_corasick::{AhoCorasick, Match, MatchKind};
use lengthmax_core::{Error, Result};

/// [`Controls::holds_name`] does not look inside a text for a shorter name. One such as the `s` of
/// `<s>` is part of too many words.
const SHORTEST_NAME_SOUGHT: usize = 3;

/// Finds control tokens, parts of them and their names in a text.
#[derive(Default)]
pub struct Controls {
    finder: Option<AhoCorasick>,
    /// The spellings, and the same with their bytes reversed. Both sorted.
    forwards: Vec<Vec<u8>>,
    backwards: Vec<Vec<u8>>,
    longest: usize,
    names: HashSet<String>,
    name_finder: Option<AhoCorasick>,
}

impl Controls {
    pub fn new<'a>(added_tokens: impl Iterator<Item = &'a str>) -> Result<Self> {
        // Some tokenizers add runs of white space. They are text to the model, and forge nothing.
        let tokens: Vec<_> = added_tokens.filter(|token| !token.trim().is_empty()).collect();
        let sorted = |spell: fn(&str) -> Vec<u8>| {
            let mut spellings: Vec<_> = tokens.iter().map(|token| spell(token)).collect();
            spellings.sort_unstable();
            spellings
        };
        let names = tokens.iter().map(|token| name_in(token)).filter(|name| !name.is_empty());
        let names: HashSet<_> = names.collect();
        let sought = names.iter().filter(|name| name.len() >= SHORTEST_NAME_SOUGHT);
        Ok(Self {
            finder: Some(finder(&tokens)?),
            forwards: sorted(|token| token.into()),
            backwards: sorted(|token| token.bytes().rev().collect()),
            longest: tokens.iter().map(|token| token.len()).max().unwrap_or(0),
            name_finder: Some(finder(sought)?),
            names,
        })
    }

    pub fn find(&self, text: &str) -> impl Iterator<Item = Match> {
        self.finder.iter().flat_map(move |finder| finder.find_iter(text))
    }

    /// Whether `text` ends with the start of a token, which text after it could complete.
    pub fn ends_unfinished(&self, text: &str) -> bool {
        let starts = text.len().saturating_sub(self.longest)..text.len();
        let mut ends = starts.filter_map(|start| text.get(start..));
        ends.any(|end| has_punctuation(end) && is_proper_prefix(end.as_bytes(), &self.forwards))
    }

    /// Whether `text` starts with the end of a token, which text before it could complete.
    pub fn starts_unfinished(&self, text: &str) -> bool {
        let reversed: Vec<_> = text.bytes().take(self.longest).rev().collect();
        let mut starts = (1..=reversed.len()).filter_map(|end| text.get(..end));
        starts.any(|start| {
            has_punctuation(start)
                && is_proper_prefix(&reversed[reversed.len() - start.len()..], &self.backwards)
        })
    }

    /// Whether `text` is a token's name, to which a template could add the punctuation.
    pub fn is_name(&self, text: &str) -> bool {
        text.len() <= 2 * self.longest && self.names.contains(&name_in(text))
    }

    /// Whether `text` is a token's name, or has one inside it.
    pub fn holds_name(&self, text: &str) -> bool {
        self.is_name(text)
            || self.name_finder.as_ref().is_some_and(|it| it.is_match(&name_in(text)))
    }
}

fn finder(patterns: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<AhoCorasick> {
    let finder = AhoCorasick::builder().match_kind(MatchKind::LeftmostLongest).build(patterns);
    finder.map_err(|error| Error::InvalidVocabulary(format!("too many added tokens: {error}")))
}

/// The letters and digits, in lower case: `imstart` for `<|im_start|>`.
fn name_in(text: &str) -> String {
    text.chars().filter(|it| it.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_proper_prefix(start: &[u8], sorted: &[Vec<u8>]) -> bool {
    let next = sorted.partition_point(|other| other[..] <= *start);
    sorted.get(next).is_some_and(|other| other.starts_with(start))
}

/// Part of a token counts only if it has punctuation. Otherwise, where a token is itself a word,
/// nearly every word would count as part of one.
fn has_punctuation(text: &str) -> bool {
    text.contains(|character: char| !character.is_alphanumeric() && character != '_')
}
