//! The paper's loop: count n-grams, take the best, apply it in place, update the others lazily.
//!
//! The steps named here are those of its section 3.2.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use memchr::memchr_iter;
use rayon::prelude::*;

use super::lattice::Segmentation;
use super::occurrences::Occurrences;
use super::scoreboard::{Candidate, Key, RollingHash, top_candidates};
use super::symbols::Symbols;
use super::text::{DOCUMENT_END, Sample, scramble};
use super::vocabulary::{BYTES, WorkingVocabulary};
use super::{Search, StopSignal, Stopped};
use crate::Rule;
use crate::background::give_way;

/// This much text is enough to find the candidates for a vocabulary of a given size. Of a larger
/// sample only a part is counted; the candidates are then looked for in all of it.
const SYMBOLS_PER_TOKEN: usize = 150;
const MIN_SYMBOLS: usize = 400_000;

/// What counts as the length of a candidate, whose score is its occurrences times its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LengthUnit {
    /// The symbols that it replaces, less the one that it becomes.
    Symbols,
    /// Its bytes, as in the paper.
    Bytes,
}

impl LengthUnit {
    fn of(self, symbols: u32, bytes: usize) -> u32 {
        match self {
            Self::Symbols => symbols - 1,
            Self::Bytes => bytes as u32,
        }
    }
}

/// What [`grow`] is to add, and how it chooses.
#[derive(Clone, Copy, Debug)]
pub struct Growth {
    /// The tokens to add.
    pub wanted: usize,
    /// How many of them are chosen first, from the strings of a space followed by one letter.
    ///
    /// Left alone, the loop joins spaces to the ends of words, as in `"e "`, and then needs most
    /// words twice: before a space, and before punctuation. Far fewer words lack a space in front.
    pub word_starts: usize,
    /// What a candidate's length is measured in, for its score.
    pub length_unit: LengthUnit,
    /// A token must occur in at least this many documents.
    pub min_documents: usize,
}

/// The result of [`grow`].
#[derive(Debug)]
pub struct Grown {
    /// The new tokens, in the order in which they were chosen.
    pub tokens: Vec<Vec<u8>>,
    /// The sample's symbols for each of its characters, once the new tokens have been applied.
    pub symbols_per_char: f64,
}

/// Finds tokens to add to `known`, which has no candidates; fewer than wanted if no more repeat.
pub fn grow(
    sample: &Sample,
    known: &WorkingVocabulary,
    growth: Growth,
    search: &Search,
    stop: &StopSignal,
) -> Result<Grown, Stopped> {
    let text = sample.bytes();
    let segmentation = match (&search.constraints.base, search.constraints.whole_words) {
        (Some(_), _) => Segmentation::Phrases,
        (None, true) => Segmentation::Rule(Rule::Words),
        (None, false) => Segmentation::Rule(Rule::Longest),
    };
    let mut grower = Grower {
        symbols: Symbols::encode(text, known, segmentation, stop)?,
        document_ends: memchr_iter(DOCUMENT_END, text).map(|at| at as u32).collect(),
        vocabulary: known.set.strings().iter().map(AsRef::as_ref).collect(),
        added: Vec::new(),
        barred: HashSet::new(),
        search: search.clone(),
        growth,
        stop,
    };
    if growth.word_starts > 0 && segmentation != Segmentation::Phrases {
        grower.round(growth.word_starts.min(growth.wanted), is_word_start)?;
    }
    while grower.added.len() < growth.wanted {
        // New tokens make new n-grams, which only a new count finds.
        let a_third_more = grower.added.len() + (BYTES + grower.vocabulary.len()) / 3;
        if !grower.round(a_third_more.min(growth.wanted), |_| true)? {
            break;
        }
    }
    Ok(Grown {
        symbols_per_char: grower.symbols.count() as f64
            / segmentation.characters(text).max(1) as f64,
        tokens: grower.added.into_iter().map(Vec::from).collect(),
    })
}

fn is_word_start(string: &[u8]) -> bool {
    let rest = string.strip_prefix(b" ").and_then(|rest| str::from_utf8(rest).ok());
    rest.and_then(|rest| rest.parse().ok()).is_some_and(char::is_alphabetic)
}

struct Grower<'a> {
    symbols: Symbols<'a>,
    document_ends: Vec<u32>,
    vocabulary: HashSet<&'a [u8]>,
    added: Vec<&'a [u8]>,
    /// Strings that reached the scoreboard but can never be taken.
    barred: HashSet<Key>,
    search: Search,
    growth: Growth,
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
    fn round(
        &mut self,
        until: usize,
        among: impl Fn(&[u8]) -> bool + Sync,
    ) -> Result<bool, Stopped> {
        // Steps 3 and 4: count the n-grams, and keep the best on a scoreboard.
        let board = self.count(among)?;
        let places = Occurrences::find(&self.symbols, &board, &self.search.constraints, self.stop)?;
        let ranks: Vec<Option<Rank>> = (board.par_iter().enumerate())
            .map(|(index, candidate)| {
                give_way();
                let string = candidate.string(self.symbols.text);
                let eligible = self.search.constraints.admits(string)
                    && self.in_enough_documents(places.of(index));
                eligible.then(|| self.rank(index, string, places.of(index))).flatten()
            })
            .collect();
        let refused = board.iter().zip(&ranks).filter(|(_, rank)| rank.is_none());
        self.barred.extend(refused.map(|(candidate, _)| candidate.key));

        let mut queue: BinaryHeap<Rank> = ranks.into_iter().flatten().collect();
        if queue.len() <= board.len() / 2 {
            // Half or more of the scoreboard was refused. Enlarge it, or getting past the refused
            // strings would take many rounds.
            let Search { scoreboard_size: size, batch_size, .. } = &mut self.search;
            *size = (*batch_size).clamp(*size, 2 * *size);
        }
        // Steps 5 and 6: take the best, if a recount shows that it still is, and apply it.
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

    fn count(&self, among: impl Fn(&[u8]) -> bool + Sync) -> Result<Vec<Candidate>, Stopped> {
        let Self { symbols, search, growth, .. } = self;
        let (size, total) = (BYTES + self.vocabulary.len(), symbols.count());
        let one_in = (total / (SYMBOLS_PER_TOKEN * size).max(MIN_SYMBOLS)).max(1) as u64;
        top_candidates(symbols.text, search, &self.barred, self.stop, |(), window, seen| {
            if !scramble((window.start + total) as u64).is_multiple_of(one_in) {
                return;
            }
            let text = &symbols.text[window.clone()];
            let hash = RollingHash::over(text);
            symbols.for_each_gram(window.clone(), &search.constraints, |start, end, length| {
                if among(&text[start..end]) {
                    seen.push(Candidate {
                        key: hash.key(start, end),
                        position: (window.start + start) as u32,
                        score: growth.length_unit.of(length, end - start),
                    });
                }
            });
        })
    }

    fn in_enough_documents(&self, places: &[u32]) -> bool {
        let document = |place: &u32| self.document_ends.partition_point(|end| end < place);
        let mut documents = places.chunk_by(|a, b| document(a) == document(b));
        self.growth.min_documents <= 1 || documents.nth(self.growth.min_documents - 1).is_some()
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
                rank.score += u64::from(self.growth.length_unit.of(symbols, len));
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
        // The string may be a token already, if at these places it was too many symbols to be
        // counted when it was first chosen.
        if self.vocabulary.insert(string) {
            self.added.push(string);
        }
    }
}
