//! Which added tokens in a rendered chat were spelled by the caller, and not by the template.
//!
//! The text must stay as it is, and a template may trim, split or escape a caller's strings. So the
//! chat is rendered a second time, with a mark on each side of every token that those strings
//! spell. Both texts hold the same tokens in the same order, and the marks tell which are whose.
//! If the marks change what the template does, nothing is guessed: the chat is refused.

use std::ops::Range;

use aho_corasick::{AhoCorasick, Match, MatchKind};
use lengthmax_core::{Error, Result};
use lengthmax_template::{self as template, Chat, Template};

use super::marks::{Marker, is_marked};

#[derive(Default)]
pub struct Sanitizer {
    finder: Option<AhoCorasick>,
    /// Sorted.
    spellings: Vec<String>,
    /// The spellings with their bytes reversed, sorted.
    backwards: Vec<Vec<u8>>,
    longest: usize,
}

impl Sanitizer {
    pub fn new<'a>(tokens: impl Iterator<Item = &'a str>) -> Result<Self> {
        // Some tokenizers add runs of white space. They are text to the model, and forge nothing.
        let tokens = tokens.filter(|token| !token.trim().is_empty());
        let mut spellings: Vec<_> = tokens.map(String::from).collect();
        spellings.sort_unstable();
        let finder =
            AhoCorasick::builder().match_kind(MatchKind::LeftmostLongest).build(&spellings);
        let finder = finder.map_err(|error| Error::InvalidVocabulary(error.to_string()))?;
        let mut backwards: Vec<_> =
            spellings.iter().map(|spelling| spelling.bytes().rev().collect()).collect();
        backwards.sort_unstable();
        let longest = spellings.iter().map(String::len).max().unwrap_or(0);
        Ok(Self { finder: Some(finder), spellings, backwards, longest })
    }

    /// The places in `text`, which `render` made of `chat`, where the caller has spelled a token.
    pub fn find_plain(
        &self,
        chat: &Chat,
        text: &str,
        template: &Template,
        render: impl Fn(&Chat) -> Result<String, template::Error>,
    ) -> Result<Vec<Range<usize>>, template::Error> {
        // A mark at the very start or end of a string upsets a template that tests how it begins
        // or ends. The second try does without those.
        for marks_edges in [true, false] {
            let mut marker = Marker::new(self, marks_edges);
            let marked_chat = marker.mark_chat(chat);
            if !marker.has_marked {
                return Ok(Vec::new());
            }
            let (unmarked, marks) = match render(&marked_chat) {
                Ok(marked) => marker.take_marks(&marked),
                Err(template::Error::Invalid(_)) => continue,
                Err(over_limit) => return Err(over_limit),
            };
            let pattern = |found: Match| found.pattern();
            if self.find(text).map(pattern).eq(self.find(&unmarked).map(pattern)) {
                let pairs = self.find(text).zip(self.find(&unmarked));
                let callers = pairs.filter(|(_, twin)| {
                    // A template that splits a string at a token, and writes that token itself,
                    // leaves one mark beside its own.
                    is_marked(twin, &marks, true)
                        || is_marked(twin, &marks, false)
                            && !(marks_edges && splits_at(template, &unmarked[twin.range()]))
                });
                return Ok(callers.map(|(found, _)| found.range()).collect());
            }
        }
        Err(template::Error::Invalid(
            "the chat cannot be sanitized, because the template acts on a control token that one \
             of its strings spells: remove that token"
                .into(),
        ))
    }

    pub(super) fn find(&self, text: &str) -> impl Iterator<Item = Match> {
        self.finder.iter().flat_map(move |finder| finder.find_iter(text))
    }

    /// Whether more text could make a token of the end of `text`.
    pub(super) fn ends_unfinished(&self, text: &str) -> bool {
        let starts = text.len().saturating_sub(self.longest)..text.len();
        starts
            .filter_map(|start| text.get(start..))
            .any(|end| is_proper_prefix(end.as_bytes(), &self.spellings) && has_punctuation(end))
    }

    /// Whether text before it could make a token of the start of `text`.
    pub(super) fn starts_unfinished(&self, text: &str) -> bool {
        let mut backwards = Vec::new();
        (1..=text.len().min(self.longest)).any(|end| {
            backwards.insert(0, text.as_bytes()[end - 1]);
            is_proper_prefix(&backwards, &self.backwards)
                && text.get(..end).is_some_and(has_punctuation)
        })
    }

    /// Whether text on both sides could make a token of all of `text`.
    pub(super) fn is_inside_token(&self, text: &str) -> bool {
        text.len() < self.longest
            && has_punctuation(text)
            && self.spellings.iter().any(|token| token.len() > text.len() && token.contains(text))
    }
}

fn splits_at(template: &Template, token: &str) -> bool {
    ['"', '\'']
        .iter()
        .any(|quote| template.source().contains(&format!("split({quote}{token}{quote}")))
}

fn is_proper_prefix(start: &[u8], sorted: &[impl AsRef<[u8]>]) -> bool {
    let next = sorted.partition_point(|other| other.as_ref() <= start);
    sorted.get(next).is_some_and(|other| other.as_ref().starts_with(start))
}

/// A bare name is no part of a token: templates make `<|user|>` of the role `user` on purpose.
fn has_punctuation(text: &str) -> bool {
    text.contains(|character: char| !character.is_alphanumeric() && character != '_')
}
