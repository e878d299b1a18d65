//! The score of each token and candidate: what it saves on a text, as the encoder would split it.
//!
//! The totals are sums of integers over pieces of text, so those of shards add up to the whole's.

use std::hint::select_unpredictable;

use super::lattice::{Lattice, Segmentation};
use super::savings::{Saving, Savings};
use super::text::{DOCUMENT_END, pieces, windows};
use super::vocabulary::{BYTES, StringSet, WorkingVocabulary};
use crate::background::give_way;

/// What one string saves, or would save, on the text that was measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// Tokens saved.
    pub saved: i64,
    /// The sum over pieces of the square of the saving there: large if few documents make it up.
    pub squares: u64,
    /// The places where the string is, or would be, taken.
    pub count: u64,
}

impl Totals {
    /// A cautious estimate of the saving on other text like this: the measured one, less almost
    /// one standard error. That is large for a string that a few documents repeat often.
    pub(super) fn score(&self) -> i64 {
        const SCALE: f64 = 16.0;
        const CAUTION: f64 = 0.95;
        // IEEE 754 fixes the result of each of these operations, so all machines agree.
        (SCALE * (self.saved as f64 - CAUTION * (self.squares as f64).sqrt())) as i64
    }

    fn add(&mut self, other: Self) {
        self.saved = self.saved.saturating_add(other.saved);
        self.squares = self.squares.saturating_add(other.squares);
        self.count = self.count.saturating_add(other.count);
    }
}

/// What each token and candidate saves. The scores of separate blocks add up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scores {
    /// One for each string of the vocabulary, the 256 bytes first.
    pub totals: Vec<Totals>,
    /// The tokens that the text needs now.
    pub tokens: u64,
    /// The characters of the text.
    pub characters: u64,
}

impl Scores {
    /// Adds the figures of the packed text `block`, which must be under 4 GB.
    pub fn measure(
        &mut self,
        vocabulary: &WorkingVocabulary,
        segmentation: Segmentation,
        block: &[u8],
    ) {
        let (mut lattice, mut savings) = (Lattice::default(), Savings::default());
        let mut running = vec![Running::default(); vocabulary.entries.len()];
        for window in windows(block) {
            let (offset, window) = (window.start as u32, &block[window]);
            lattice.parse(vocabulary, segmentation, window);
            self.characters += segmentation.characters(window) as u64;
            for piece in pieces(window) {
                give_way();
                let text = piece.start..piece.end - 1;
                self.tokens += (lattice.remaining[text.start] - lattice.remaining[text.end]) as u64;
                for saving in savings.find(vocabulary, segmentation, &lattice, window, text) {
                    running[saving.string as usize].add(saving, offset, piece.start as u32);
                }
            }
        }
        self.add_totals(running.iter().map(Running::totals));
    }

    /// Adds the figures of other text, measured with the same vocabulary.
    pub fn merge(&mut self, other: &Self) {
        self.add_totals(other.totals.iter().copied());
        self.tokens = self.tokens.saturating_add(other.tokens);
        self.characters = self.characters.saturating_add(other.characters);
    }

    fn add_totals(&mut self, others: impl ExactSizeIterator<Item = Totals>) {
        self.totals.resize(self.totals.len().max(others.len()), Totals::default());
        self.totals.iter_mut().zip(others).for_each(|(totals, other)| totals.add(other));
    }

    /// As varints, about five bytes a string, to send to another machine.
    pub fn pack(&self) -> Vec<u8> {
        let zigzag = |number: i64| (number << 1 ^ number >> 63) as u64;
        let figures = self.totals.iter().flat_map(|it| [zigzag(it.saved), it.squares, it.count]);
        let mut packed = Vec::new();
        for mut figure in [self.tokens, self.characters].into_iter().chain(figures) {
            while figure >= 0x80 {
                packed.push(figure as u8 | 0x80);
                figure >>= 7;
            }
            packed.push(figure as u8);
        }
        packed
    }

    /// Reads what [`Self::pack`] wrote; none if `packed` is not that.
    pub fn unpack(packed: &[u8]) -> Option<Self> {
        let figures: Vec<u64> = (packed.split_inclusive(|&byte| byte < 0x80))
            .map(|varint| varint.iter().rfold(0, |high, byte| high << 7 | u64::from(byte & 0x7F)))
            .collect();
        let (&[tokens, characters], figures) = figures.split_first_chunk()?;
        let (rows, []) = figures.as_chunks() else {
            return None;
        };
        let totals = |&[saved, squares, count]: &[u64; 3]| Totals {
            saved: (saved >> 1) as i64 ^ -((saved & 1) as i64),
            squares,
            count,
        };
        Some(Self { totals: rows.iter().map(totals).collect(), tokens, characters })
    }
}

/// A string's totals while a block is measured.
#[derive(Clone, Copy, Default)]
struct Running {
    squares: i64,
    saved: i32,
    count: u32,
    saved_in_piece: i32,
    /// Where in the block its latest use ended. A use that overlaps that one is not counted, since
    /// the encoder could not take both.
    end: u32,
}

impl Running {
    /// The places of `saving` and `piece_start` are in the window that begins at `offset`.
    #[inline]
    fn add(&mut self, saving: &Saving, offset: u32, piece_start: u32) {
        if offset + saving.start < self.end {
            return;
        }
        let before = select_unpredictable(self.end > offset + piece_start, self.saved_in_piece, 0);
        self.saved_in_piece = before + saving.tokens;
        self.squares += i64::from(self.saved_in_piece).pow(2) - i64::from(before).pow(2);
        self.saved += saving.tokens;
        self.count += 1;
        self.end = offset + saving.end;
    }

    fn totals(&self) -> Totals {
        Totals { saved: self.saved.into(), squares: self.squares as u64, count: self.count.into() }
    }
}

/// In how many documents each string of a set occurs.
///
/// Counts over consecutive blocks; a document may go on from one to the next.
pub struct DocumentFrequencies {
    counts: Vec<u64>,
    last_seen_in: Vec<u64>,
    document: u64,
}

impl DocumentFrequencies {
    /// A count of zero for each string of `set`.
    pub fn new(set: &StringSet) -> Self {
        let zeros = vec![0; BYTES + set.strings().len()];
        Self { counts: zeros.clone(), last_seen_in: zeros, document: 1 }
    }

    /// `set` is the one given to [`DocumentFrequencies::new`].
    pub fn add(&mut self, set: &StringSet, block: &[u8]) {
        let mut longest = Vec::new();
        for window in windows(block) {
            set.scan(&block[window], &mut longest);
            for longest in longest.iter().map(|&string| string as usize) {
                self.document += u64::from(longest == usize::from(DOCUMENT_END));
                for string in set.prefixes(longest) {
                    if self.last_seen_in[string] == self.document {
                        break; // and so were the shorter ones
                    }
                    self.last_seen_in[string] = self.document;
                    self.counts[string] += 1;
                }
            }
        }
    }

    /// One for each string of the set.
    pub fn counts(&self) -> &[u64] {
        &self.counts[BYTES..]
    }
}
