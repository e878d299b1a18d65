//! The paper's loop: count n-grams, take the best, apply it in place, update the others lazily.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use memchr::memchr_iter;
use rayon::prelude::*;

use super::lexicon::{BYTES, Lexicon, Roster};
use super::occurrences::Occurrences;
use super::scoreboard::{Candidate, Key, RollingHash, tally};
use super::symbols::Symbols;
use super::text::{DOCUMENT_END, Sample, starts_character};
use super::{Search, StopSignal, Stopped};

/// What counts as the length of a candidate, whose score is its occurrences times its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Score {
    /// The symbols that it replaces, less the one that it becomes.
    Symbols,
    /// Its bytes, as in the paper.
    Bytes,
}

impl Score {
    fn of(self, symbols: u32, bytes: usize) -> u32 {
        match self {
            Self::Symbols => symbols - 1,
            Self::Bytes => bytes as u32,
        }
    }
}

#[derive(Debug)]
pub struct Grown {
    /// The new tokens, in the order in which they were chosen.
    pub tokens: Vec<Vec<u8>>,
    /// Of the sample, as rewritten.
    pub symbols_per_char: f64,
}

/// Finds up to `wanted` tokens to add to the strings of `known`; fewer if nothing more repeats.
pub fn grow(
    sample: &Sample,
    known: &Lexicon,
    wanted: usize,
    score: Score,
    min_documents: usize,
    search: &Search,
    stop: &StopSignal,
) -> Result<Grown, Stopped> {
    let text = sample.bytes();
    let mut grower = Grower {
        symbols: Symbols::encode(text, &Roster::all_tokens(known), stop)?,
        document_ends: memchr_iter(DOCUMENT_END, text).map(|at| at as u32).collect(),
        vocabulary: known.strings().iter().map(AsRef::as_ref).collect(),
        added: Vec::new(),
        barred: HashSet::new(),
        search: search.clone(),
        score,
        min_documents,
        stop,
    };
    while grower.added.len() < wanted {
        // New tokens make new n-grams, which only a new count finds.
        let a_third_more = grower.added.len() + (BYTES + grower.vocabulary.len()) / 3;
        if !grower.round(a_third_more.min(wanted))? {
            break;
        }
    }
    let characters = text.par_iter().filter(|&&byte| starts_character(byte)).count();
    Ok(Grown {
        symbols_per_char: grower.symbols.count() as f64 / characters.max(1) as f64,
        tokens: grower.added.into_iter().map(Vec::from).collect(),
    })
}

struct Grower<'a> {
    symbols: Symbols<'a>,
    document_ends: Vec<u32>,
    vocabulary: HashSet<&'a [u8]>,
    added: Vec<&'a [u8]>,
    /// Strings that reached the scoreboard but can never be taken.
    barred: HashSet<Key>,
    search: Search,
    score: Score,
    min_documents: usize,
    stop: &'a StopSignal,
}

/// Best first: by score, then as in the paper by count and by length, then by spelling.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank<'a> {
    score: u64,
    count: usize,
    len: usize,
    string: Reverse<&'a [u8]>,
    candidate: usize,
}

impl<'a> Grower<'a> {
    /// Counts once, then adds tokens until there are `until`. False if no candidate was left.
    fn round(&mut self, until: usize) -> Result<bool, Stopped> {
        let board = self.count()?;
        let places = Occurrences::find(&self.symbols, &board, &self.search.shape, self.stop)?;
        let ranks: Vec<Option<Rank>> = (board.par_iter().enumerate())
            .map(|(index, candidate)| {
                let string = candidate.string(self.symbols.text);
                let eligible =
                    self.search.shape.admits(string) && self.widespread(places.of(index));
                eligible.then(|| self.rank(index, string, places.of(index))).flatten()
            })
            .collect();
        let refused = board.iter().zip(&ranks).filter(|(_, rank)| rank.is_none());
        self.barred.extend(refused.map(|(candidate, _)| candidate.key));

        let mut queue: BinaryHeap<Rank> = ranks.into_iter().flatten().collect();
        if queue.len() <= board.len() / 2 {
            // Mostly refusals: look deeper, rather than take many counts to get past them.
            self.search.scoreboard_size *= 2;
        }
        while self.added.len() < until
            && let Some(stale) = queue.pop()
        {
            self.stop.check()?;
            let (places, Reverse(string)) = (places.of(stale.candidate), stale.string);
            match self.rank(stale.candidate, string, places) {
                Some(rank) if queue.peek().is_some_and(|next| *next > rank) => queue.push(rank),
                Some(_) => self.apply(string, places),
                None => {}
            }
        }
        Ok(!board.is_empty())
    }

    fn count(&self) -> Result<Vec<Candidate>, Stopped> {
        let Self { symbols, search, score, .. } = self;
        tally(symbols.text, search, &self.barred, self.stop, |(), window, seen| {
            let hash = RollingHash::over(&symbols.text[window.clone()]);
            symbols.for_each_gram(window.clone(), &search.shape, |start, end, length| {
                seen.push(Candidate {
                    key: hash.key(start, end),
                    position: (window.start + start) as u32,
                    score: score.of(length, end - start),
                });
            });
        })
    }

    fn widespread(&self, places: &[u32]) -> bool {
        let document = |place: &u32| self.document_ends.partition_point(|end| end < place);
        let mut documents = places.chunk_by(|a, b| document(a) == document(b));
        self.min_documents <= 1 || documents.nth(self.min_documents - 1).is_some()
    }

    /// Recounts the occurrences that are still intact and do not overlap. `None` below two.
    fn rank(&self, candidate: usize, string: &'a [u8], places: &[u32]) -> Option<Rank<'a>> {
        let len = string.len();
        let mut rank = Rank { score: 0, count: 0, len, string: Reverse(string), candidate };
        let mut free = 0;
        for start in places.iter().map(|&place| place as usize) {
            if start >= free
                && let Some(symbols @ 2..) = self.symbols.spanning(start, start + len)
            {
                rank.score += u64::from(self.score.of(symbols, len));
                rank.count += 1;
                free = start + len;
            }
        }
        (rank.count >= 2).then_some(rank)
    }

    fn apply(&mut self, string: &'a [u8], places: &[u32]) {
        for start in places.iter().map(|&place| place as usize) {
            if self.symbols.spanning(start, start + string.len()).is_some() {
                self.symbols.join(start, start + string.len());
            }
        }
        // It may be a token already, which here had been too many symbols to be counted.
        if self.vocabulary.insert(string) {
            self.added.push(string);
        }
    }
}
