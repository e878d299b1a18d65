//! The cells of the double array, and packing the trie into them.
//!
//! States are placed token by token in the order of their ids. The trainer gives common tokens low
//! ids, so the hot states share few cache lines, and a rare token's tail lies in one or two.

use std::ops::Range;

use super::space::Space;
use crate::background::{give_way, giving_way};
use crate::{Error, Result, Vocabulary};

/// A byte that UTF-8 never uses, so no learned token holds it and every walk ends on it.
pub const STOP: u8 = 0xFF;
pub const MAX_CELLS: usize = 1 << (32 - Cell::PAYLOAD_SHIFT);

/// One state of the trie. From the low bits up: the label (8 bits), `IS_TOKEN`, `IS_LEAF`, and the
/// payload (22 bits). The label is the byte that leads to the state.
///
/// A leaf's payload is its token's id. Any other payload is a base; if that state is a token too,
/// its id is in its child for `STOP`. Such children, like vacant cells, are leaves but not tokens,
/// so a walk that strays onto one ends there with no harm done.
///
/// Under the `words` rule the payload gives its top bit to `NEEDS_EDGE`. Such a table is at most
/// half as large, so the mask that keeps an index inside it also drops that bit.
#[derive(Clone, Copy)]
pub struct Cell(pub u32);

impl Cell {
    pub const LABEL: u32 = 0xFF;
    pub const IS_TOKEN: u32 = 1 << 8;
    pub const IS_LEAF: u32 = 1 << 9;
    pub const PAYLOAD_SHIFT: u32 = 10;
    /// The token does not match where a word character follows it.
    pub const NEEDS_EDGE: u32 = 1 << 31;
    const VACANT: Self = Self(Self::IS_LEAF);

    fn new(label: u8, flags: u32, payload: u32) -> Self {
        Self(payload << Self::PAYLOAD_SHIFT | flags | u32::from(label))
    }

    pub(super) fn has(self, flag: u32) -> bool {
        self.0 & flag != 0
    }

    pub(super) fn payload(self) -> u32 {
        self.0 >> Self::PAYLOAD_SHIFT
    }

    pub(super) fn of_byte_token(byte: u8) -> Self {
        Self::new(byte, Self::IS_TOKEN | Self::IS_LEAF, byte.into())
    }
}

/// The cells at the start of the array: a row of 256 for the children of each possible first byte.
const FIRST_ROWS: usize = 256 * 256;
/// To sort the tokens, they are first put in buckets by this many leading bits.
const START_BITS: u32 = 14;

/// A state whose children are not placed yet: the sorted tokens that share its `depth` bytes.
struct State {
    tokens: Range<usize>,
    depth: usize,
    cell: usize,
}

/// Builds the double array. Its length is a power of two, and at most `limit`.
pub fn build(vocabulary: &Vocabulary, limit: usize) -> Result<Vec<u32>> {
    let sorted = sorted_tokens(vocabulary);
    let mut builder = Builder {
        // A state is queued under the lowest id of the tokens that pass through it.
        waiting: (0..vocabulary.len()).map(|_| None).collect(),
        sorted,
        space: Space::new(limit, (0..FIRST_ROWS).step_by(256)),
        cells: vec![Cell::VACANT.0; FIRST_ROWS],
        limit,
        children: Vec::new(),
    };
    builder.place_first_rows();
    for id in giving_way(0..vocabulary.len()) {
        while let Some(state) = builder.waiting[id].take() {
            builder.place(state)?;
        }
    }
    Ok(builder.cells)
}

/// The learned tokens with their ids, in the order of their bytes.
fn sorted_tokens(vocabulary: &Vocabulary) -> Vec<(u32, &[u8])> {
    // One short sort for each bucket, so that a background thread can give way between them.
    let mut by_start = vec![Vec::new(); 1 << START_BITS];
    for (id, token) in giving_way(vocabulary.learned()) {
        let word = leading_word(token);
        by_start[(word >> (u64::BITS - START_BITS)) as usize].push((word, token, id));
    }
    let sorted = by_start.into_iter().filter(|tokens| !tokens.is_empty()).flat_map(|mut tokens| {
        give_way();
        tokens.sort_unstable();
        tokens
    });
    sorted.map(|(_, token, id)| (id, token)).collect()
}

/// The first eight bytes as a number, which settles most comparisons without following a pointer.
fn leading_word(token: &[u8]) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|at| token.get(at).copied().unwrap_or(0)))
}

struct Builder<'a> {
    sorted: Vec<(u32, &'a [u8])>,
    waiting: Vec<Option<State>>,
    space: Space,
    cells: Vec<u32>,
    limit: usize,
    /// The result of `split`: each child's label, and the range of `sorted` that passes through it.
    children: Vec<(u8, Range<usize>)>,
}

impl Builder<'_> {
    fn place_first_rows(&mut self) {
        self.split(0..self.sorted.len(), 0);
        for (first, tokens) in std::mem::take(&mut self.children) {
            self.split(tokens, 1);
            self.write_children(usize::from(first) << 8, 1);
        }
    }

    fn place(&mut self, State { mut tokens, depth, cell }: State) -> Result<()> {
        let (id, shortest) = self.sorted[tokens.start];
        if tokens.len() == 1 {
            return self.place_tail(id, shortest, depth, cell);
        }
        let is_token = shortest.len() == depth;
        tokens.start += usize::from(is_token);
        self.split(tokens, depth);

        let labels = self.children.iter().map(|&(label, _)| label).chain(is_token.then_some(STOP));
        let base = self.space.claim_base(labels);
        self.make_room(base)?;
        let flags = if is_token { Cell::IS_TOKEN } else { 0 };
        self.cells[cell] = Cell::new(shortest[depth - 1], flags, base as u32).0;
        if is_token {
            self.space.occupy(base + usize::from(STOP));
            self.cells[base + usize::from(STOP)] = Cell::new(STOP, Cell::IS_LEAF, id).0;
        }
        self.write_children(base, depth);
        Ok(())
    }

    /// Places all the remaining states of a token that shares them with no other. Most states are
    /// of this kind, and need no grouping or queueing.
    fn place_tail(&mut self, id: u32, token: &[u8], depth: usize, mut cell: usize) -> Result<()> {
        for step in token[depth - 1..].windows(2) {
            let base = self.space.claim_base(std::iter::once(step[1]));
            self.make_room(base)?;
            self.cells[cell] = Cell::new(step[0], 0, base as u32).0;
            cell = base + usize::from(step[1]);
            self.space.occupy(cell);
        }
        self.cells[cell] = Cell::new(token[token.len() - 1], Cell::IS_TOKEN | Cell::IS_LEAF, id).0;
        Ok(())
    }

    #[inline]
    fn make_room(&mut self, base: usize) -> Result<()> {
        let needed = base + 256;
        if needed > self.limit {
            return Err(Error::InvalidVocabulary(format!(
                "its automaton needs more than {} states: use fewer or shorter tokens",
                self.limit
            )));
        }
        if needed > self.cells.len() {
            self.cells.resize(needed.next_power_of_two(), Cell::VACANT.0);
        }
        Ok(())
    }

    /// Groups `tokens`, all longer than `depth`, by their next byte.
    fn split(&mut self, tokens: Range<usize>, depth: usize) {
        self.children.clear();
        let mut start = tokens.start;
        for group in self.sorted[tokens].chunk_by(|a, b| a.1[depth] == b.1[depth]) {
            self.children.push((group[0].1[depth], start..start + group.len()));
            start += group.len();
        }
    }

    fn write_children(&mut self, base: usize, depth: usize) {
        for (label, tokens) in self.children.drain(..) {
            let cell = base + usize::from(label);
            self.space.occupy(cell);
            match self.sorted[tokens.clone()] {
                [(id, token)] if token.len() == depth + 1 => {
                    self.cells[cell] = Cell::new(label, Cell::IS_TOKEN | Cell::IS_LEAF, id).0;
                }
                ref beneath => {
                    let lowest = beneath.iter().fold(u32::MAX, |lowest, &(id, _)| lowest.min(id));
                    self.waiting[lowest as usize] = Some(State { tokens, depth: depth + 1, cell });
                }
            }
        }
    }
}
