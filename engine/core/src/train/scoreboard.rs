//! Finds the strings with the highest total score among many millions of occurrences.
//!
//! One table of all strings would miss the cache on every occurrence. Instead threads sort their
//! occurrences into ranges of the hash, each range keeps a local scoreboard that fits the cache,
//! and those are merged at the end. When the occurrences take more than one batch, the strings that
//! fall off a board in between lose their counts, so the scores are only estimates: callers count
//! again.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;

use rayon::prelude::*;

use super::text::{MAX_PIECE, scramble, windows};
use super::{Search, StopSignal, Stopped};
use crate::background::give_way;

pub const RANGES: usize = 256;

/// Stands for a string: 56 bits of its hash, then its length. Never zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(u64);

impl Key {
    pub fn len(self) -> usize {
        (self.0 & 0xFF) as usize
    }

    pub fn range(self) -> usize {
        (self.0 >> 56) as usize
    }

    /// Where to begin looking in a table of `size` slots, a power of two.
    pub fn slot(self, size: usize) -> usize {
        (self.0 >> 8) as usize & (size - 1)
    }
}

/// Rabin-Karp hashes of a window's prefixes, which give the key of any substring in one step.
pub struct RollingHash {
    prefixes: Vec<u64>,
    powers: [u64; 256],
}

impl RollingHash {
    const BASE: u64 = 0x9E37_79B9_7F4A_7C15;

    pub fn over(window: &[u8]) -> Self {
        let mut prefixes = vec![0; window.len() + 1];
        let mut hash = 0u64;
        for (prefix, &byte) in prefixes[1..].iter_mut().zip(window) {
            hash = hash.wrapping_mul(Self::BASE).wrapping_add(byte.into());
            *prefix = hash;
        }
        let mut powers = [1u64; 256];
        for len in 1..powers.len() {
            powers[len] = powers[len - 1].wrapping_mul(Self::BASE);
        }
        Self { prefixes, powers }
    }

    #[inline]
    pub fn key(&self, start: usize, end: usize) -> Key {
        let before = self.prefixes[start].wrapping_mul(self.powers[end - start]);
        Key(scramble(self.prefixes[end].wrapping_sub(before)) << 8 | (end - start) as u64)
    }
}

/// One occurrence of a string or, on a board, the sum of several.
#[derive(Clone, Copy, Debug, Default)]
pub struct Candidate {
    pub key: Key,
    /// A place in the sample where it occurs.
    pub position: u32,
    pub score: u32,
}

impl Candidate {
    pub fn string<'a>(&self, sample: &'a [u8]) -> &'a [u8] {
        &sample[self.position as usize..][..self.key.len()]
    }
}

/// Items in numbered groups, each group in the order given: a counting sort.
pub struct Grouped<T> {
    items: Vec<T>,
    starts: Vec<u32>,
}

impl<T: Copy + Default> Grouped<T> {
    pub fn new(groups: usize, items: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        // Group `n` is counted at `n + 2`, so after the sums its start is at `n + 1`. Filling the
        // group advances that entry to its end, which is the start of group `n + 1`.
        let mut starts = vec![0u32; groups + 2];
        items.clone().for_each(|(group, _)| starts[group + 2] += 1);
        for group in 2..starts.len() {
            starts[group] += starts[group - 1];
        }
        let mut sorted = vec![T::default(); starts[groups + 1] as usize];
        items.for_each(|(group, item)| {
            sorted[starts[group + 1] as usize] = item;
            starts[group + 1] += 1;
        });
        Self { items: sorted, starts }
    }

    pub fn group(&self, group: usize) -> &[T] {
        &self.items[self.starts[group] as usize..self.starts[group + 1] as usize]
    }
}

/// The best `search.scoreboard_size` strings seen at least twice, best first.
///
/// `list` gives the occurrences in a window of the sample, with a scratch value at its disposal.
pub fn top_candidates<S: Default>(
    sample: &[u8],
    search: &Search,
    barred: &HashSet<Key>,
    stop: &StopSignal,
    list: impl Fn(&mut S, Range<usize>, &mut Vec<Candidate>) + Sync,
) -> Result<Vec<Candidate>, Stopped> {
    let room = (2 * search.scoreboard_size).max(search.batch_size / 8).div_ceil(RANGES);
    let mut boards = vec![Vec::new(); RANGES];
    let mut batch: Vec<Grouped<Candidate>> = Vec::new();
    let windows = windows(sample);
    // Windows are listed a few at a time: few enough not to overfill a batch by much, even if every
    // byte is a token.
    let mut strides = windows.chunks(search.batch_size.div_ceil(2 * MAX_PIECE).max(1)).peekable();
    while let Some(stride) = strides.next() {
        stop.check()?;
        batch.par_extend(stride.par_iter().map_init(
            <(S, Vec<Candidate>)>::default,
            |(scratch, seen), window| {
                seen.clear();
                list(scratch, window.clone(), seen);
                Grouped::new(RANGES, seen.iter().map(|&seen| (seen.key.range(), seen)))
            },
        ));
        let held: usize = batch.iter().map(|occurrences| occurrences.items.len()).sum();
        if held >= search.batch_size || strides.peek().is_none() {
            boards.par_iter_mut().enumerate().for_each_init(
                Sums::default,
                |table, (range, board)| {
                    table.add_up(board, batch.iter().map(|occurrences| occurrences.group(range)));
                    board.retain(|candidate| !barred.contains(&candidate.key));
                    keep_best(board, room);
                    board.shrink_to_fit();
                },
            );
            batch.clear();
        }
    }
    let mut merged = boards.concat();
    keep_best(&mut merged, search.scoreboard_size);
    merged.par_sort_unstable_by_key(rank);
    Ok(merged)
}

fn rank(candidate: &Candidate) -> impl Ord + use<> {
    (Reverse(candidate.score), candidate.key)
}

fn keep_best(board: &mut Vec<Candidate>, room: usize) {
    if board.len() > room {
        board.select_nth_unstable_by_key(room, rank);
        board.truncate(room);
    }
}

/// An open-addressing table of sums, empty between uses.
#[derive(Default)]
struct Sums {
    slots: Vec<Candidate>,
    repeated: Vec<bool>,
}

impl Sums {
    /// Adds the occurrences to `board`. A new string that is seen only once is discarded.
    fn add_up<'a>(
        &mut self,
        board: &mut Vec<Candidate>,
        occurrences: impl Iterator<Item = &'a [Candidate]> + Clone,
    ) {
        let most = board.len() + occurrences.clone().map(<[_]>::len).sum::<usize>();
        // A few strings can make up any number of occurrences, so the table grows only on demand.
        let mut size = (2 * most).next_power_of_two().min(1 << 16);
        loop {
            self.slots.clear();
            self.slots.resize(size, Candidate::default());
            self.repeated.clear();
            self.repeated.resize(size, false);
            let mut room = size - size.div_ceil(4);
            let mut add = |seen: &Candidate, repeated| self.add(seen, repeated, &mut room);
            if board.iter().all(|known| add(known, true))
                && occurrences
                    .clone()
                    .inspect(|_| give_way())
                    .flatten()
                    .all(|seen| add(seen, false))
            {
                break;
            }
            size *= 2;
        }
        board.clear();
        let sums = self.slots.iter().zip(&self.repeated);
        board.extend(sums.filter_map(|(sum, repeated)| repeated.then_some(sum)));
    }

    /// False if the string is new and there is no `room` for it.
    #[inline]
    fn add(&mut self, seen: &Candidate, repeated: bool, room: &mut usize) -> bool {
        let size = self.slots.len();
        let mut at = seen.key.slot(size);
        loop {
            let slot = &mut self.slots[at];
            if slot.key == seen.key {
                slot.score = slot.score.saturating_add(seen.score);
                self.repeated[at] = true;
                return true;
            }
            if slot.key == Key::default() {
                *slot = *seen;
                self.repeated[at] = repeated;
                return room.checked_sub(1).map(|left| *room = left).is_some();
            }
            at = (at + 1) & (size - 1);
        }
    }
}
