//! The strings under study, and which of them are tokens at the moment.

use std::collections::HashSet;
use std::sync::Arc;

use super::scanner::Scanner;
use super::text::is_end;
use crate::words::{needs_edge, starts_with_word_character};

/// The entries that come before the lexicon's own strings.
pub const BYTES: usize = 256;

/// Tokens and nominees in one automaton, so that exchanging them needs no new one.
pub struct Lexicon {
    entries: Vec<Box<[u8]>>,
    /// For each entry, the longest other that it starts with. A byte names itself.
    shorter: Vec<u32>,
    needs_edge: Vec<bool>,
    pub(super) scanner: Scanner,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Nominee = 0,
    Token = 1,
    /// A token that must stay: a byte, or one of a vocabulary that is being extended.
    Fixed = 2,
}

impl Standing {
    pub fn from_code(code: u8) -> Option<Self> {
        [Self::Nominee, Self::Token, Self::Fixed].get(usize::from(code)).copied()
    }
}

impl Lexicon {
    /// `None` unless the strings are distinct, 2 to 255 bytes long and free of closing bytes.
    pub fn new<S: AsRef<[u8]>>(strings: &[S]) -> Option<Self> {
        let mut seen = HashSet::with_capacity(strings.len());
        let strings = strings.iter().map(AsRef::as_ref);
        let valid = |s: &[u8]| (2..=255).contains(&s.len()) && !s.iter().copied().any(is_end);
        if !strings.clone().all(|string| valid(string) && seen.insert(string)) {
            return None;
        }
        let bytes = (0..=u8::MAX).map(|byte| Box::from([byte]));
        let entries: Vec<Box<[u8]>> = bytes.chain(strings.map(Box::from)).collect();
        let scanner = Scanner::new(&entries);
        let shorter = entries
            .iter()
            .map(|entry| scanner.longest_prefix(&entry[..entry.len().max(2) - 1]))
            .collect();
        let needs_edge = entries.iter().map(|entry| needs_edge(entry)).collect();
        Some(Self { entries, shorter, needs_edge, scanner })
    }

    pub fn strings(&self) -> &[Box<[u8]>] {
        &self.entries[BYTES..]
    }

    pub(super) fn entry_count(&self) -> usize {
        self.entries.len()
    }

    /// `entry` and the shorter ones that it starts with, longest first, without the single byte.
    pub(super) fn prefixes(&self, entry: usize) -> impl Iterator<Item = usize> + '_ {
        std::iter::successors(Some(entry), |&entry| Some(self.shorter[entry] as usize))
            .take_while(|&entry| entry >= BYTES)
    }
}

/// What a parse needs to know of an entry, in one place.
#[derive(Clone, Copy, Default)]
pub(super) struct Link {
    pub shorter: u32,
    pub len: u8,
    pub is_token: bool,
    /// Under the `words` rule it does not match where a word character follows.
    pub needs_edge: bool,
    /// The length of the longest token that the entry starts with, itself aside.
    pub fallback_len: u8,
}

impl Link {
    /// Whether the `words` rule refuses the entry at the start of `text`.
    #[inline]
    pub fn cuts_word(self, text: &[u8]) -> bool {
        self.needs_edge && starts_with_word_character(&text[usize::from(self.len)..])
    }
}

/// A lexicon with a standing for each of its strings: a vocabulary and its challengers.
pub struct Roster {
    pub(super) lexicon: Arc<Lexicon>,
    pub(super) standings: Vec<Standing>,
    pub(super) links: Vec<Link>,
    /// For each entry, the length of the longest token that it starts with. This is read for every
    /// byte of text, so it is kept apart and small.
    pub(super) token_len: Vec<u8>,
}

impl Roster {
    /// `None` unless there is one standing for each string.
    pub fn new(lexicon: Arc<Lexicon>, standings: &[Standing]) -> Option<Self> {
        if standings.len() != lexicon.strings().len() {
            return None;
        }
        let standings = [&[Standing::Fixed; BYTES], standings].concat();
        let is_token = |entry: usize| standings[entry] != Standing::Nominee;
        let len = |entry: usize| lexicon.entries[entry].len() as u8;
        let link = |entry| Link {
            shorter: lexicon.shorter[entry],
            len: len(entry),
            is_token: is_token(entry),
            needs_edge: lexicon.needs_edge[entry],
            fallback_len: lexicon.prefixes(entry).skip(1).find(|&e| is_token(e)).map_or(1, len),
        };
        let links: Vec<Link> = (0..standings.len()).map(link).collect();
        let token_len = |link: &Link| if link.is_token { link.len } else { link.fallback_len };
        Some(Self { lexicon, token_len: links.iter().map(token_len).collect(), standings, links })
    }

    /// The length of the token that the `words` rule takes at the start of `text`, among the entry
    /// `longest` and those that it starts with.
    #[inline]
    pub(super) fn whole_token_len(&self, longest: u32, text: &[u8]) -> u8 {
        let mut links = self.matches(longest).map(|(_, link)| link);
        links.find(|link| link.is_token && !link.cuts_word(text)).map_or(1, |link| link.len)
    }

    /// The entries that start where `longest` does, longest first, down to the single byte.
    pub(super) fn matches(&self, longest: u32) -> impl Iterator<Item = (usize, Link)> + '_ {
        let at = |entry: u32| (entry as usize, self.links[entry as usize]);
        std::iter::successors(Some(at(longest)), move |(_, link)| {
            (link.len > 1).then(|| at(link.shorter))
        })
    }
}
