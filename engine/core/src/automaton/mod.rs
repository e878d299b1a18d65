//! The vocabulary's trie as a double array of four-byte cells.
//!
//! A state with children has a *base* of its own, and its child for a byte is the cell at
//! `base + byte`, if that cell is labelled with the byte. The state after a token's first byte
//! needs no lookup: its base is `byte << 8`.

mod build;
mod table;

use crate::simd::{Simd, Vector};
use crate::{Result, Vocabulary};
use table::Table;

/// A byte that UTF-8 never uses, so no learned token holds it and every walk ends on it.
pub const STOP: u8 = 0xFF;

/// From the low bits up: the label (8), `IS_TOKEN`, `IS_LEAF`, and the payload (22).
///
/// A leaf's payload is its token's id. Any other payload is a base; if that state is a token too,
/// its id is in its child for `STOP`. Such children, like vacant cells, are leaves but not tokens,
/// so a walk that strays onto one ends there with no harm done.
#[derive(Clone, Copy)]
pub struct Cell(pub u32);

impl Cell {
    pub const LABEL: u32 = 0xFF;
    pub const IS_TOKEN: u32 = 1 << 8;
    pub const IS_LEAF: u32 = 1 << 9;
    pub const PAYLOAD_SHIFT: u32 = 10;
    const VACANT: Self = Self(Self::IS_LEAF);

    fn new(label: u8, flags: u32, payload: u32) -> Self {
        Self(payload << Self::PAYLOAD_SHIFT | flags | u32::from(label))
    }

    fn has(self, flag: u32) -> bool {
        self.0 & flag != 0
    }

    fn payload(self) -> u32 {
        self.0 >> Self::PAYLOAD_SHIFT
    }

    fn of_byte_token(byte: u8) -> Self {
        Self::new(byte, Self::IS_TOKEN | Self::IS_LEAF, byte.into())
    }
}

/// A token found at the start of a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Match {
    pub id: u32,
    pub len: usize,
}

/// Where a step has led a vector of walks.
pub struct Step<V> {
    /// The cells reached, with their labels cleared.
    pub cell: V,
    /// The lanes that have just completed a token, and those that may go on.
    pub matched: V,
    pub walking: V,
}

pub struct Automaton {
    cells: Table,
}

impl Automaton {
    pub fn new(vocabulary: &Vocabulary) -> Result<Self> {
        Ok(Self { cells: Table::new(build::cells(vocabulary)?) })
    }

    /// A view for walking. Take it once, outside a hot loop.
    #[inline]
    pub fn trie(&self) -> Trie<'_> {
        Trie { cells: &self.cells }
    }
}

#[derive(Clone, Copy)]
pub struct Trie<'a> {
    /// Their number is a power of two, so a mask keeps any index inside.
    cells: &'a [u32],
}

impl Trie<'_> {
    #[inline(always)]
    fn cell(self, index: u32) -> Cell {
        Cell(self.cells[index as usize & (self.cells.len() - 1)])
    }

    /// The id of the token that `cell` completes.
    #[inline(always)]
    pub fn id(self, cell: Cell) -> u32 {
        // Leaves and inner tokens alternate at random, so load for both rather than branch.
        let is_leaf = cell.has(Cell::IS_LEAF);
        let slot = std::hint::select_unpredictable(is_leaf, 0, cell.payload() + u32::from(STOP));
        std::hint::select_unpredictable(is_leaf, cell, self.cell(slot)).payload()
    }

    /// One step in each lane of the mask `walking`, from the state with `base` over `byte`.
    #[inline(always)]
    pub fn step<S: Simd>(
        self,
        simd: S,
        base: S::Vector,
        byte: S::Vector,
        walking: S::Vector,
    ) -> Step<S::Vector> {
        // Lanes at rest read cell 0, which is in cache.
        let cell = ((base + byte) & walking).look_up(self.cells) ^ byte;
        let label_and = |flag| cell & simd.splat(Cell::LABEL | flag);
        Step {
            cell,
            matched: walking & label_and(Cell::IS_TOKEN).equals(simd.splat(Cell::IS_TOKEN)),
            walking: walking & label_and(Cell::IS_LEAF).equals(simd.splat(0)),
        }
    }

    /// The id of a learned token or a byte, which saves every check on the way.
    #[inline(always)]
    pub fn id_of_token(self, token: &[u8]) -> u32 {
        let [first, ref rest @ ..] = *token else { return 0 };
        let mut cell = Cell::of_byte_token(first);
        let mut base = u32::from(first) << 8;
        for &byte in rest {
            cell = self.cell(base + u32::from(byte));
            base = cell.payload();
        }
        self.id(cell)
    }

    /// The cells on the way through `text`, from its second byte on, with the bytes consumed.
    #[inline(always)]
    fn walk(self, text: &[u8]) -> impl Iterator<Item = (Cell, usize)> {
        let mut base = text.first().map(|&first| u32::from(first) << 8);
        text.iter().enumerate().skip(1).map_while(move |(at, &byte)| {
            let cell = self.cell(base? + u32::from(byte));
            base = (!cell.has(Cell::IS_LEAF)).then_some(cell.payload());
            (cell.0 & Cell::LABEL == u32::from(byte)).then_some((cell, at + 1))
        })
    }

    /// How many bytes of `text` a walk consumes.
    pub fn depth(self, text: &[u8]) -> usize {
        1 + self.walk(text).count()
    }

    /// The cell and length of the longest token that starts `text`, which must not be empty.
    #[inline(always)]
    pub fn longest_cell(self, text: &[u8]) -> (Cell, usize) {
        self.walk(text).fold((Cell::of_byte_token(text[0]), 1), |best, step| {
            std::hint::select_unpredictable(step.0.has(Cell::IS_TOKEN), step, best)
        })
    }

    #[inline]
    pub fn longest_match(self, text: &[u8]) -> Option<Match> {
        let (cell, len) = (!text.is_empty()).then(|| self.longest_cell(text))?;
        Some(Match { id: self.id(cell), len })
    }

    /// Every token that starts `text`, shortest first.
    #[inline]
    pub fn matches(self, text: &[u8]) -> impl Iterator<Item = Match> {
        let byte = text.first().map(|&byte| Match { id: byte.into(), len: 1 });
        let learned = self.walk(text).filter(|(cell, _)| cell.has(Cell::IS_TOKEN));
        byte.into_iter().chain(learned.map(move |(cell, len)| Match { id: self.id(cell), len }))
    }

    /// Whether some token starts with all of `text` and goes on.
    pub fn can_extend(self, text: &[u8]) -> bool {
        match *text {
            [] => true,
            [first] => (0..STOP).any(|second| self.walk(&[first, second]).any(is_real)),
            _ => self.walk(text).any(|(cell, len)| len == text.len() && !cell.has(Cell::IS_LEAF)),
        }
    }
}

fn is_real((cell, _): (Cell, usize)) -> bool {
    cell.has(Cell::IS_TOKEN) || !cell.has(Cell::IS_LEAF)
}
