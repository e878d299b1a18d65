//! How much of an encoding stays the same whatever text comes next.

use std::collections::BTreeSet;
use std::ops::Range;

use super::{Encoder, Framing, fewest};
use crate::{MAX_TOKEN_BYTES, Rule};

/// With any continuation, the encoding of the whole is `ids[..stable_ids]` followed by the
/// encoding of all text after the first `stable_bytes`.
#[derive(Debug)]
pub struct StablePrefix {
    pub ids: Vec<u32>,
    pub stable_ids: usize,
    pub stable_bytes: usize,
}

impl Encoder {
    /// Encodes `text` with the special tokens that `framing` allows, adding no ids at its ends.
    pub fn stable_prefix(&self, text: &[u8], framing: &Framing, threads: usize) -> StablePrefix {
        let mut segments = Vec::new();
        framing.split(text, &mut segments);
        let ids = self.encode_framed([segments], &Framing::default(), threads).ids;

        // The token boundaries from the end backwards, each with the number of ids before it.
        let starts = ids.iter().enumerate().rev().scan(text.len(), |at, (index, &id)| {
            *at -= usize::from(self.lengths[id as usize]);
            Some((index, *at))
        });
        let boundaries = std::iter::once((ids.len(), text.len())).chain(starts);

        let open = framing.open_span(text);
        let trie = self.automaton.trie();
        let crossable: BTreeSet<usize> = (open.start.max(open.end.saturating_sub(MAX_TOKEN_BYTES))
            ..=open.end)
            .filter(|&at| trie.can_extend(&text[at..open.end]))
            .collect();
        let stable = match self.rule {
            // A token is settled if its walk ended before the text did.
            Rule::Longest => boundaries
                .take_while(|&(_, at)| at + MAX_TOKEN_BYTES >= open.end)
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

    /// Any longer text's best path leaves `open` from one of `exits`, having come by the best path
    /// to that exit. This is the last position that all those paths share.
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
