//! Many leftmost-longest parses of one block at once, each in a vector lane.
//!
//! A lone walk waits for a load at every byte and mispredicts a branch at every token. Lanes have
//! no branches, and their loads overlap. Each starts at an arbitrary byte; but two parses are the
//! same from their first common boundary on, which comes within a token or two, so a lane runs a
//! little way into the next one's share to cover the seam.

use std::array::from_fn;

use crate::automaton::{Cell, Trie};
use crate::simd::{Kernel, Mask, Simd, Vector};

/// How many bytes are surveyed at a time. The notes on them should stay in cache.
pub const BLOCK: usize = 8192;
/// A block and the text after it, in the size that `Vector::read_words` asks for.
pub const WINDOW: usize = 2 * BLOCK + 3;

/// How far a lane runs into the next one's share.
const OVERRUN: u32 = 12;
/// Vectors in flight, to cover the latency of one another's gathers.
const VECTORS: usize = 4;
const MAX_LANES: usize = 16 * VECTORS;
/// One read of four bytes feeds a token's first byte, which needs no lookup, and three that do.
const STEPS_PER_READ: usize = 3;
/// Each lane finds at most a token for each byte that it covers.
const LOG: usize = BLOCK + MAX_LANES * (OVERRUN as usize + 2);

/// The longest matches that the lanes found, by position.
pub struct Notes {
    /// Zero where no lane started a token.
    pub lengths: Box<[u8; BLOCK]>,
    pub cells: Box<[u32; BLOCK]>,
    /// The same in the order found, as `start << 8 | length`. A scatter instruction could write the
    /// notes directly, but costs as much for the two or three lanes that need it as for all.
    logged_spans: Box<[u32; LOG]>,
    logged_cells: Box<[u32; LOG]>,
}

impl Notes {
    pub fn new() -> Self {
        Self {
            lengths: Box::new([0; BLOCK]),
            cells: Box::new([0; BLOCK]),
            logged_spans: Box::new([0; LOG]),
            logged_cells: Box::new([0; LOG]),
        }
    }
}

/// Fills `notes` for the first `len` bytes of `window`.
pub struct Survey<'a> {
    pub trie: Trie<'a>,
    pub window: &'a [u8; WINDOW],
    pub len: usize,
    pub notes: &'a mut Notes,
}

impl Kernel for Survey<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self { trie, window, len, notes } = self;
        let (spans, cells) = (&mut *notes.logged_spans, &mut *notes.logged_cells);
        let lane_count = VECTORS * S::LANES;
        let starts: [u32; MAX_LANES + 1] = from_fn(|lane| (lane * len / lane_count) as u32);
        let mut vectors = [Lanes::new(simd, &starts, len); VECTORS];
        for (index, lanes) in vectors.iter_mut().enumerate() {
            *lanes = Lanes::new(simd, &starts[index * S::LANES..], len);
        }

        let mut logged = 0;
        loop {
            for lanes in &mut vectors {
                lanes.read(window);
            }
            for _ in 0..STEPS_PER_READ {
                for lanes in &mut vectors {
                    lanes.step(trie);
                }
            }
            let mut busy = 0;
            for lanes in &mut vectors {
                logged += lanes.log_finished(&mut spans[logged..], &mut cells[logged..]);
                busy += lanes.busy().count();
            }
            // A round costs the same however few lanes are left: leave stragglers to the lone walk.
            if busy <= lane_count / 8 {
                break;
            }
        }

        notes.lengths[..len].fill(0);
        for (&span, &cell) in spans[..logged].iter().zip(&cells[..logged]) {
            let start = (span >> 8) as usize % BLOCK;
            notes.lengths[start] = span as u8;
            notes.cells[start] = cell;
        }
    }
}

type MaskOf<S> = <<S as Simd>::Vector as Vector>::Mask;

/// One vector of parses.
#[derive(Clone, Copy)]
struct Lanes<S: Simd> {
    simd: S,
    /// A lane rests once its tokens start here or later.
    limit: S::Vector,
    /// Where the token in hand starts, and where its walk has come to.
    start: S::Vector,
    at: S::Vector,
    /// The bytes from `at` on, the next one lowest.
    bytes: S::Vector,
    base: S::Vector,
    walking: MaskOf<S>,
    /// The longest match so far.
    best_cell: S::Vector,
    best_end: S::Vector,
}

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    fn new(simd: S, starts: &[u32], len: usize) -> Self {
        let (start, zero) = (simd.load(starts), simd.splat(0));
        let limit = (simd.load(&starts[1..]) + simd.splat(OVERRUN)).min(simd.splat(len as u32));
        let walking = start.less_than(limit);
        Self {
            simd,
            limit,
            start,
            at: start,
            bytes: zero,
            base: zero,
            walking,
            best_cell: zero,
            best_end: zero,
        }
    }

    #[inline(always)]
    fn busy(&self) -> MaskOf<S> {
        self.start.less_than(self.limit)
    }

    /// Reads the next bytes. A lane that is starting a token takes the first of them.
    #[inline(always)]
    fn read(&mut self, window: &[u8]) {
        let simd = self.simd;
        let bytes = self.at.read_words(window);
        let first = bytes & simd.splat(Cell::LABEL);
        let byte_token = first << Cell::PAYLOAD_SHIFT | simd.splat(Cell::IS_LEAF);
        let starting = self.at.equals(self.start);
        self.bytes = bytes.replace(starting, bytes >> 8);
        self.at = self.at.replace(starting, self.at + simd.splat(1));
        self.base = self.base.replace(starting, first << 8);
        self.best_cell = self.best_cell.replace(starting, byte_token);
        self.best_end = self.best_end.replace(starting, self.at);
        self.walking = self.busy();
    }

    /// Takes one byte in the lanes that are still walking.
    #[inline(always)]
    fn step(&mut self, trie: Trie) {
        let simd = self.simd;
        let byte = self.bytes & simd.splat(Cell::LABEL);
        let cell = (self.base + byte).look_up(trie.cells, self.walking);
        let moved = self.walking & (cell & simd.splat(Cell::LABEL)).equals(byte);
        let matched = moved & !cell.lacks(simd.splat(Cell::IS_TOKEN));
        self.walking = moved & cell.lacks(simd.splat(Cell::IS_LEAF));
        self.bytes = self.bytes >> 8;
        self.at = self.at + simd.splat(1);
        self.base = cell >> Cell::PAYLOAD_SHIFT;
        self.best_cell = self.best_cell.replace(matched, cell);
        self.best_end = self.best_end.replace(matched, self.at);
    }

    /// Logs the match of each lane whose walk is over, and restarts it after that. Returns how many.
    #[inline(always)]
    fn log_finished(&mut self, spans: &mut [u32], cells: &mut [u32]) -> usize {
        let finished = self.busy() & !self.walking;
        (self.start << 8 | (self.best_end - self.start)).store_selected(finished, spans);
        self.best_cell.store_selected(finished, cells);
        self.start = self.start.replace(finished, self.best_end);
        self.at = self.start.replace(self.walking, self.at);
        finished.count()
    }
}
