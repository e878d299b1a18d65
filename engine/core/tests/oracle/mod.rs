//! Every rule in the most obvious way, for the tests and the fuzz targets to compare with.

use std::collections::HashMap;

use lengthmax_core::words::{WHITE_SPACE, WORD_CHARACTERS};
use lengthmax_core::{Rule, Vocabulary};

pub struct Oracle {
    ids: HashMap<Vec<u8>, u32>,
    longest: usize,
    rule: Rule,
}

impl Oracle {
    pub fn new(vocabulary: &Vocabulary) -> Self {
        let ids: HashMap<_, _> = (0..)
            .zip(vocabulary.tokens())
            .filter(|&(id, _)| !vocabulary.is_special(id))
            .map(|(id, token)| (token.to_vec(), id))
            .collect();
        Self { longest: ids.keys().map(Vec::len).max().unwrap(), ids, rule: vocabulary.rule() }
    }

    pub fn encode(&self, text: &[u8]) -> Vec<u32> {
        let pieces = match self.rule {
            Rule::Longest | Rule::Words => self.longest_first(text),
            Rule::Fewest => self.fewest(text),
        };
        pieces.into_iter().map(|piece| self.ids[piece]).collect()
    }

    fn longest_first<'t>(&self, mut text: &'t [u8]) -> Vec<&'t [u8]> {
        let mut pieces = Vec::new();
        while !text.is_empty() {
            let lengths = (1..=self.longest.min(text.len())).rev();
            let piece = lengths.map(|len| &text[..len]).find(|piece| {
                self.ids.contains_key(*piece)
                    && !(self.rule == Rule::Words && cuts_word(piece, &text[piece.len()..]))
            });
            pieces.push(piece.unwrap());
            text = &text[piece.unwrap().len()..];
        }
        pieces
    }

    fn fewest<'t>(&self, text: &'t [u8]) -> Vec<&'t [u8]> {
        // For each end: the fewest tokens up to there, and the earliest start of the last of them.
        let mut best = vec![(0, 0)];
        for end in 1..=text.len() {
            let starts = end.saturating_sub(self.longest)..end;
            let tokens = starts.filter(|&start| self.ids.contains_key(&text[start..end]));
            best.push(tokens.map(|start| (best[start].0 + 1, start)).min().unwrap());
        }
        let (mut pieces, mut end) = (Vec::new(), text.len());
        while end > 0 {
            pieces.push(&text[best[end].1..end]);
            end = best[end].1;
        }
        pieces.reverse();
        pieces
    }
}

/// Whether `token` has several words, and ends between two word characters.
pub fn cuts_word(token: &[u8], rest: &[u8]) -> bool {
    let is_word = |character| WORD_CHARACTERS.iter().any(|range| range.contains(&character));
    let is_space = |character| WHITE_SPACE.iter().any(|range| range.contains(&character));
    let token = String::from_utf8_lossy(token);
    token.split(is_space).filter(|word| !word.is_empty()).count() > 1
        && token.ends_with(is_word)
        && String::from_utf8_lossy(&rest[..rest.len().min(4)]).starts_with(is_word)
}
