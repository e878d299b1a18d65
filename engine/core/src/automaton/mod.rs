//! The vocabulary's trie as a double array of four-byte cells.
//!
//! A state with children has a *base* of its own, and its child for a byte is the cell at
//! `base + byte`, if that cell is labelled with the byte. The state after a token's first byte
//! needs no lookup: its base is `byte << 8`.

mod cells;
mod space;

use crate::Table;
use crate::simd::{Simd, Vector};
use crate::words::{needs_edge, starts_with_word_character};
use crate::{MAX_VOCAB_SIZE, Result, Rule, Vocabulary};
use cells::MAX_CELLS;
pub use cells::{Cell, STOP};
pub use space::Space;

/// A token found at the start of a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Match {
    /// The token's id.
    pub id: u32,
    /// How many bytes of the text it takes.
    pub len: usize,
}

/// The result of [`Trie::step`], for each lane.
pub struct Step<V> {
    /// The cells reached, with their labels cleared.
    pub cell: V,
    /// Masks of the lanes that have just completed a token, and of those that can take another
    /// byte.
    pub matched: V,
    pub walking: V,
}

pub struct Automaton {
    cells: Table<u32>,
    /// `Cell::NEEDS_EDGE` under the `words` rule, or else zero.
    edge_flag: u32,
}

impl Automaton {
    pub fn new(vocabulary: &Vocabulary) -> Result<Self> {
        if vocabulary.rule() != Rule::Words {
            return Ok(Self {
                cells: Table::new(cells::build(vocabulary, MAX_CELLS)?),
                edge_flag: 0,
            });
        }
        let mut cells = cells::build(vocabulary, MAX_CELLS / 2)?;
        for (_, token) in vocabulary.learned().filter(|(_, token)| needs_edge(token)) {
            let index = Trie { cells: &cells, edge_flag: 0 }.index_of_token(token);
            cells[index] |= Cell::NEEDS_EDGE;
        }
        Ok(Self { cells: Table::new(cells), edge_flag: Cell::NEEDS_EDGE })
    }

    /// A view for walking. Take it once, outside a hot loop.
    #[inline]
    pub fn trie(&self) -> Trie<'_> {
        Trie { cells: &self.cells, edge_flag: self.edge_flag }
    }
}

#[derive(Clone, Copy)]
pub struct Trie<'a> {
    /// The length is a power of two, so masking an index keeps it in bounds.
    cells: &'a [u32],
    edge_flag: u32,
}

impl Trie<'_> {
    #[inline(always)]
    fn cell(self, index: u32) -> Cell {
        Cell(self.cells[index as usize & (self.cells.len() - 1)])
    }

    /// The id of the token that `cell` completes.
    #[inline(always)]
    pub fn id(self, cell: Cell) -> u32 {
        // A leaf holds its id, and any other token has it in its child for `STOP`. A branch on that
        // would be mispredicted, so a leaf does a dummy load of cell 0.
        let is_leaf = cell.has(Cell::IS_LEAF);
        let slot = std::hint::select_unpredictable(is_leaf, 0, cell.payload() + u32::from(STOP));
        let leaf = std::hint::select_unpredictable(is_leaf, cell, self.cell(slot));
        leaf.payload() % MAX_VOCAB_SIZE as u32
    }

    /// One step in each lane of the mask `walking`, from the state with `base` over `byte`.
    ///
    /// A token does not match if its cell has a flag of `barred`.
    #[inline(always)]
    pub fn step<S: Simd>(
        self,
        simd: S,
        base: S::Vector,
        byte: S::Vector,
        walking: S::Vector,
        barred: S::Vector,
    ) -> Step<S::Vector> {
        // Lanes that are not walking read cell 0, which is in cache. The XOR clears the label
        // exactly if it equals the byte.
        let cell = ((base + byte) & walking).look_up(self.cells) ^ byte;
        let as_token = cell & (simd.splat(Cell::LABEL | Cell::IS_TOKEN) | barred);
        let as_state = cell & simd.splat(Cell::LABEL | Cell::IS_LEAF);
        Step {
            cell,
            matched: walking & as_token.equals(simd.splat(Cell::IS_TOKEN)),
            walking: walking & as_state.equals(simd.splat(0)),
        }
    }

    /// Whether a match can depend on the character after it.
    pub fn looks_ahead(self) -> bool {
        self.edge_flag != 0
    }

    /// Where the cell of a learned token lies.
    fn index_of_token(self, token: &[u8]) -> usize {
        let second = u32::from(token[0]) << 8 | u32::from(token[1]);
        let child = |index: u32, &byte: &u8| self.cell(index).payload() + u32::from(byte);
        token[2..].iter().fold(second, child) as usize & (self.cells.len() - 1)
    }

    /// The id of `token`, which must be a learned token or a single byte. No label is checked.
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

    /// Walks the trie along `text`. Yields each cell from the second byte on, with the number of
    /// bytes consumed so far.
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

    /// The cell and length of the longest token that the rule allows at the start of `text`, which
    /// must not be empty.
    #[inline(always)]
    pub fn longest_cell(self, text: &[u8]) -> (Cell, usize) {
        self.walk(text).fold((Cell::of_byte_token(text[0]), 1), |best, (cell, len)| {
            let cuts_word = cell.has(self.edge_flag) && starts_with_word_character(&text[len..]);
            let matches = cell.has(Cell::IS_TOKEN) & !cuts_word;
            std::hint::select_unpredictable(matches, (cell, len), best)
        })
    }

    /// Whether all of `text` is a token that matches only if no word character follows.
    pub fn awaits_edge(self, text: &[u8]) -> bool {
        self.walk(text).any(|(cell, len)| len == text.len() && cell.has(self.edge_flag))
    }

    #[inline]
    pub fn longest_match(self, text: &[u8]) -> Option<Match> {
        let (cell, len) = (!text.is_empty()).then(|| self.longest_cell(text))?;
        Some(Match { id: self.id(cell), len })
    }

    /// Every token that starts `text`, shortest first, whatever follows it.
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

/// False for a vacant cell, whose label of zero makes it look like a child for the byte 0.
fn is_real((cell, _): (Cell, usize)) -> bool {
    cell.has(Cell::IS_TOKEN) || !cell.has(Cell::IS_LEAF)
}
