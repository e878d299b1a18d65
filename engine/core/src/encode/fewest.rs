//! The `fewest` rule: a shortest path from the start of a text to its end, with tokens as steps.
//!
//! Going forwards, each position offers its cost plus one to the ends of all tokens that start
//! there. Neighbouring positions walk the trie together, one a lane, and a position makes its
//! offers together, one a lane too.

use std::array::from_fn;
use std::cell::RefCell;

use crate::automaton::{Cell, STOP, Trie};
use crate::simd::{Kernel, Mask, Simd, Vector};
use crate::{InstructionSet, MAX_TOKEN_BYTES};

const BLOCK: usize = 2048;
/// Vectors handle tokens up to this length. The few walks that go deeper finish alone.
const DEPTH: usize = 16;
const GOES_DEEPER: u32 = 1 << DEPTH;
/// Vectors in flight, to cover the latency of one another's gathers.
const VECTORS: usize = 4;
/// Room after a block for the tokens that start in it.
const REACH: usize = MAX_TOKEN_BYTES + 1;

/// An offer is `tokens << 8 | 255 - length of the last`, so the least is the one the rule wants.
const ONE_TOKEN: u32 = 1 << 8;
const NO_OFFER: u32 = i32::MAX as u32;

thread_local! {
    static WORKSPACE: RefCell<Box<Workspace>> = RefCell::new(Box::new(Workspace {
        window: [STOP; BLOCK + REACH],
        lengths: [0; BLOCK],
        offers: [0; BLOCK + REACH],
    }));
}

struct Workspace {
    window: [u8; BLOCK + REACH],
    /// By position: bit `n` is set if a token of `n + 1` bytes starts there.
    lengths: [u32; BLOCK],
    /// By position: the best offer so far.
    offers: [u32; BLOCK + REACH],
}

pub fn encode(
    trie: Trie,
    instructions: InstructionSet,
    texts: &[&[u8]],
    ids: &mut Vec<u32>,
    mut ended: impl FnMut(usize),
) {
    for text in texts {
        let last_lengths = last_lengths(trie, instructions, text);
        let (first, mut end) = (ids.len(), text.len());
        while end > 0 {
            let start = end - usize::from(last_lengths[end]);
            ids.push(trie.id(trie.longest_cell(&text[start..end]).0));
            end = start;
        }
        ids[first..].reverse();
        ended(ids.len());
    }
}

/// For each `end` from 0 to the text's length: the length of the last token of `text[..end]`.
pub fn last_lengths(trie: Trie, instructions: InstructionSet, text: &[u8]) -> Vec<u8> {
    let mut last_lengths = Vec::with_capacity(text.len() + 1);
    last_lengths.push(0);
    WORKSPACE.with_borrow_mut(|workspace| {
        workspace.offers[..REACH].fill(NO_OFFER);
        workspace.offers[0] = 0;
        for start in (0..text.len()).step_by(BLOCK) {
            let ahead = &text[start..text.len().min(start + BLOCK + MAX_TOKEN_BYTES)];
            let len = ahead.len().min(BLOCK);
            workspace.window[..ahead.len()].copy_from_slice(ahead);
            workspace.window[ahead.len()] = STOP;
            workspace.offers[REACH..REACH + len].fill(NO_OFFER);
            instructions.run(Block { trie, workspace, len });
            last_lengths.extend(workspace.offers[1..=len].iter().map(|&offer| !(offer as u8)));
            workspace.carry_offers(len);
        }
    });
    last_lengths
}

impl Workspace {
    /// Moves the offers past a block to the front, with costs lowered so that they never overflow.
    fn carry_offers(&mut self, len: usize) {
        self.offers.copy_within(len..len + REACH, 0);
        let carried = &mut self.offers[..REACH];
        let least = carried.iter().fold(NO_OFFER, |least, &offer| least.min(offer));
        for offer in carried.iter_mut().filter(|offer| **offer != NO_OFFER) {
            *offer -= least - least % ONE_TOKEN;
        }
    }
}

/// Makes the offers of the window's first `len` positions.
struct Block<'a> {
    trie: Trie<'a>,
    workspace: &'a mut Workspace,
    len: usize,
}

impl Kernel for Block<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Workspace { window, lengths, offers } = self.workspace;
        for at in (0..self.len).step_by(VECTORS * S::LANES) {
            find_lengths(simd, self.trie, &window[at..], &mut lengths[at..]);
        }
        for (at, &found) in lengths[..self.len].iter().enumerate() {
            let next_cost = (offers[at] | 0xFF) + ONE_TOKEN;
            offer(simd, next_cost, found, &mut offers[at + 1..]);
            if found & GOES_DEEPER != 0 {
                for token in self.trie.matches(&window[at..]) {
                    let best = &mut offers[at + token.len];
                    *best = (next_cost - token.len as u32).min(*best);
                }
            }
        }
    }
}

/// Finds which tokens start at each of the first `VECTORS * LANES` positions of `text`.
#[inline(always)]
fn find_lengths<S: Simd>(simd: S, trie: Trie, text: &[u8], lengths: &mut [u32]) {
    let single_byte = simd.splat(1);
    let mut vectors = [(single_byte, single_byte, single_byte.equals(single_byte)); VECTORS];
    for (index, (base, ..)) in vectors.iter_mut().enumerate() {
        *base = simd.load_bytes(&text[index * S::LANES..]) << 8;
    }
    for depth in 1..DEPTH {
        let mut still_walking = 0;
        for (index, (base, found, walking)) in vectors.iter_mut().enumerate() {
            let byte = simd.load_bytes(&text[index * S::LANES + depth..]);
            let cell = (*base + byte).look_up(trie.cells, *walking);
            let moved = *walking & (cell & simd.splat(Cell::LABEL)).equals(byte);
            let matched = moved & !cell.lacks(simd.splat(Cell::IS_TOKEN));
            *found = found.replace(matched, *found | simd.splat(1 << depth));
            *walking = moved & cell.lacks(simd.splat(Cell::IS_LEAF));
            *base = cell >> Cell::PAYLOAD_SHIFT;
            still_walking += walking.count();
        }
        if still_walking == 0 {
            break;
        }
    }
    for (index, (_, found, walking)) in vectors.into_iter().enumerate() {
        let found = found.replace(walking, found | simd.splat(GOES_DEEPER));
        found.store(&mut lengths[index * S::LANES..]);
    }
}

/// Offers `next_cost` to the ends of the tokens whose lengths are in `found`.
#[inline(always)]
fn offer<S: Simd>(simd: S, next_cost: u32, found: u32, ends: &mut [u32]) {
    let length_bits: [u32; DEPTH] = from_fn(|lane| 1 << lane);
    let lengths: [u32; DEPTH] = from_fn(|lane| lane as u32 + 1);
    for lane in (0..DEPTH).step_by(S::LANES) {
        let absent = simd.splat(found).lacks(simd.load(&length_bits[lane..]));
        let offered = simd.splat(next_cost) - simd.load(&lengths[lane..]);
        let best = simd.load(&ends[lane..]);
        best.min(offered).replace(absent, best).store(&mut ends[lane..]);
    }
}
