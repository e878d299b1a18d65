//! A vocabulary in training: its tokens, and the candidates that compete with them.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::scanner::Scanner;
use super::text::{PIECE_END, is_end};
use crate::words::{needs_edge, starts_with_word_character};
use crate::{Error, MAX_TOKEN_BYTES, Result};

/// The single bytes, which come before the strings of every set.
pub const BYTES: usize = 256;

/// Tokens and candidates in one automaton, so that exchanging them needs no new one.
pub struct StringSet {
    strings: Vec<Box<[u8]>>,
    /// For each string, the index of its longest proper prefix in the set. A single byte has its
    /// own.
    prefix: Vec<u32>,
    needs_edge: Vec<bool>,
    scanner: Scanner,
}

impl StringSet {
    /// The strings must be distinct and 2 to 255 bytes long, and cannot hold a piece's end.
    pub fn new<S: AsRef<[u8]>>(strings: &[S]) -> Result<Self> {
        let refusal = |reason: &str| Error::InvalidSetting(reason.into());
        let strings = strings.iter().map(AsRef::as_ref);
        let mut seen = FxHashSet::default();
        let is_possible = |string: &[u8]| {
            (2..=MAX_TOKEN_BYTES).contains(&string.len()) && !string.iter().copied().any(is_end)
        };
        if !strings.clone().all(|string| is_possible(string) && seen.insert(string)) {
            return Err(refusal("not a set of possible tokens"));
        }
        let bytes = (0..=u8::MAX).map(|byte| Box::from([byte]));
        let strings: Vec<Box<[u8]>> = bytes.chain(strings.map(Box::from)).collect();
        let scanner = Scanner::new(&strings).ok_or_else(|| {
            refusal("the candidates are too many and too long: lower max_token_bytes")
        })?;
        let prefix = longest_prefixes(&scanner, &strings);
        let needs_edge = strings.iter().map(|string| needs_edge(string)).collect();
        Ok(Self { strings, prefix, needs_edge, scanner })
    }

    /// Without the single bytes.
    pub fn strings(&self) -> &[Box<[u8]>] {
        &self.strings[BYTES..]
    }

    /// Fills `longest` with the index of the longest string at each position of `text`.
    pub fn scan(&self, text: &[u8], longest: &mut Vec<u32>) {
        self.scanner.scan(text, longest);
    }

    /// `string` and the shorter ones that it starts with, longest first, without the single byte.
    pub(super) fn prefixes(&self, string: usize) -> impl Iterator<Item = usize> + '_ {
        std::iter::successors(Some(string), |&string| Some(self.prefix[string] as usize))
            .take_while(|&string| string >= BYTES)
    }
}

/// Computes `StringSet::prefix`, by scanning each string without its last byte.
fn longest_prefixes(scanner: &Scanner, strings: &[Box<[u8]>]) -> Vec<u32> {
    let (mut shortened, mut starts, mut longest) = (Vec::new(), Vec::new(), Vec::new());
    for string in strings {
        starts.push(shortened.len());
        shortened.extend_from_slice(&string[..string.len().max(2) - 1]);
        shortened.push(PIECE_END);
    }
    scanner.scan(&shortened, &mut longest);
    starts.into_iter().map(|start| longest[start]).collect()
}

/// What a string is at the moment. Checkpoints store these numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Not a token, but measured as if it were one.
    Candidate = 0,
    /// A token that an exchange may remove.
    Token = 1,
    /// A token that must stay: a byte, one of a vocabulary that is being extended, or a restored
    /// one.
    Fixed = 2,
}

impl Role {
    /// The role with this number, if there is one.
    pub fn from_code(code: u8) -> Option<Self> {
        [Self::Candidate, Self::Token, Self::Fixed].get(usize::from(code)).copied()
    }
}

/// All that segmenting needs to know of a string, packed so that one load fetches it.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    /// The index of its longest proper prefix in the set.
    pub prefix: u32,
    pub len: u8,
    pub is_token: bool,
    /// Under the `words` rule it does not match where a word character follows.
    pub needs_edge: bool,
    /// The length of the longest token that it starts with, itself aside.
    pub fallback_len: u8,
}

impl Entry {
    /// Whether the `words` rule refuses the string at the start of `text`.
    #[inline]
    pub fn cuts_word(self, text: &[u8]) -> bool {
        self.needs_edge && starts_with_word_character(&text[usize::from(self.len)..])
    }
}

/// A set of strings with a role for each. Its indices count the single bytes too.
pub struct WorkingVocabulary {
    pub(super) set: Arc<StringSet>,
    pub(super) roles: Vec<Role>,
    pub(super) entries: Vec<Entry>,
    /// For each string, the length of the longest token that it starts with. This is read for
    /// every byte of text, so it is kept apart and small.
    pub(super) token_len: Vec<u8>,
}

impl WorkingVocabulary {
    /// `None` unless there is one role for each string.
    pub fn new(set: Arc<StringSet>, roles: &[Role]) -> Option<Self> {
        if roles.len() != set.strings().len() {
            return None;
        }
        let roles = [&[Role::Fixed; BYTES], roles].concat();
        let is_token = |string: usize| roles[string] != Role::Candidate;
        let len = |string: usize| set.strings[string].len() as u8;
        let entry = |string| Entry {
            prefix: set.prefix[string],
            len: len(string),
            is_token: is_token(string),
            needs_edge: set.needs_edge[string],
            fallback_len: set.prefixes(string).skip(1).find(|&it| is_token(it)).map_or(1, len),
        };
        let entries: Vec<Entry> = (0..roles.len()).map(entry).collect();
        let token_len =
            entries.iter().map(|it| if it.is_token { it.len } else { it.fallback_len }).collect();
        Some(Self { set, roles, entries, token_len })
    }

    /// The length of the token that the `words` rule takes at the start of `text`, among the string
    /// `longest` and those that it starts with.
    #[inline]
    pub(super) fn whole_token_len(&self, longest: u32, text: &[u8]) -> u8 {
        let mut entries = self.matches(longest).map(|(_, entry)| entry);
        entries.find(|entry| entry.is_token && !entry.cuts_word(text)).map_or(1, |entry| entry.len)
    }

    /// The strings that start where `longest` does, longest first, down to the single byte.
    #[inline]
    pub(super) fn matches(&self, longest: u32) -> impl Iterator<Item = (usize, Entry)> + '_ {
        let mut next = Some(longest as usize);
        std::iter::from_fn(move || {
            let string = next?;
            let entry = self.entries[string];
            next = (entry.len > 1).then_some(entry.prefix as usize);
            Some((string, entry))
        })
    }
}
