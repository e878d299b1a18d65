//! How much of an encoding stays the same whatever text comes next.

use std::collections::BTreeSet;
use std::ops::Range;

use super::{CompiledSpecials, Encoder, fewest};
use crate::words::LOOKAHEAD;
use crate::{MAX_TOKEN_BYTES, Rule};

/// How far ahead the choice of a token can depend on the text.
const REACH: usize = MAX_TOKEN_BYTES + LOOKAHEAD;

/// With any continuation, the encoding of the whole is `ids[..stable_ids]` followed by the
/// encoding of all text after the first `stable_bytes`.
#[derive(Debug)]
pub struct StablePrefix {
    /// The ids of the whole text, as it stands.
    pub ids: Vec<u32>,
    /// How many of them, from the first, are final.
    pub stable_ids: usize,
    /// How many bytes those cover.
    pub stable_bytes: usize,
}

impl Encoder {
    /// Encodes `text` with the special tokens that `specials` allows, adding no ids at its ends.
    pub fn stable_prefix(
        &self,
        text: &[u8],
        specials: &CompiledSpecials,
        threads: usize,
    ) -> StablePrefix {
        let mut segments = Vec::new();
        specials.split(text, &mut segments);
        let ids = self.encode_inputs([segments], &CompiledSpecials::default(), threads).ids;

        // The token boundaries from the end backwards, each with the number of ids before it.
        let starts = ids.iter().enumerate().rev().scan(text.len(), |at, (index, &id)| {
            *at -= usize::from(self.lengths[id as usize]);
            Some((index, *at))
        });
        let boundaries = std::iter::once((ids.len(), text.len())).chain(starts);

        let open = specials.open_span(text);
        let trie = self.automaton.trie();
        let whole_characters_end = open.end - unfinished_character(&text[open.clone()]);
        let awaits_edge =
            |at| text.get(at..whole_characters_end).is_some_and(|t| trie.awaits_edge(t));
        // The positions whose token could change if more text came.
        let crossable: BTreeSet<usize> = (open.start.max(open.end.saturating_sub(REACH))
            ..=open.end)
            .filter(|&at| trie.can_extend(&text[at..open.end]) || awaits_edge(at))
            .collect();
        let stable = match self.rule {
            // A token is stable if its walk and its look ahead both ended before the text did. So
            // the stable part ends at the earliest boundary that is crossable.
            Rule::Longest | Rule::Words => boundaries
                .take_while(|&(_, at)| at + REACH >= open.end)
                .filter(|(_, at)| crossable.contains(at))
                .last(),
            Rule::Fewest => {
                let meeting = self.where_paths_meet(text, open, crossable);
                boundaries.take_while(|&(_, at)| at >= meeting).last()
            }
        };
        let (stable_ids, stable_bytes) = stable.unwrap_or_default();
        StablePrefix { ids, stable_ids, stable_bytes }
    }

    /// The ids of the tokens that `rest` starts with, shortest first.
    pub fn partial_matches(&self, rest: &[u8]) -> Vec<u32> {
        self.matches(rest).map(|found| found.id).collect()
    }

    /// For the `fewest` rule. The best path through any longer text has its last boundary within
    /// `open` at one of `exits`, and follows the best path to that exit. This traces all those
    /// paths backwards, and returns the last position that they share.
    fn where_paths_meet(
        &self,
        text: &[u8],
        open: Range<usize>,
        mut exits: BTreeSet<usize>,
    ) -> usize {
        let trie = self.automaton.trie();
        let last_lengths = fewest::last_lengths(trie, self.instructions, &text[open.clone()]);
        while let Some(furthest) = exits.pop_last() {
            if exits.is_empty() {
                return furthest;
            }
            exits.insert(furthest - usize::from(last_lengths[furthest - open.start]));
        }
        open.start
    }
}

/// How many bytes at the end of `text` may yet become a word character.
fn unfinished_character(text: &[u8]) -> usize {
    match *text {
        [.., 0xC2..0xF0] => 1,
        [.., 0xE0..0xF0, 0x80..0xC0] => 2,
        _ => 0,
    }
}
