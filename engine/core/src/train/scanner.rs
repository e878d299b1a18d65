//! Finds the longest string of a set that starts at *every* position of a text.
//!
//! The encoder needs that only where a token starts, but refinement asks what would happen if a
//! token ended somewhere else. An Aho-Corasick automaton over the reversed strings, run from the
//! end of the text to its start, answers for all positions in under two steps a byte.

use crate::background::giving_way;

use std::hint::select_unpredictable;

const ROOT: u32 = 0;
const VACANT: u32 = u32::MAX;
/// Independent walks, interleaved so that their cache misses overlap.
const LANES: usize = 12;

/// A state of a double array: its child for a byte is cell `base + byte`, if that names it parent.
#[derive(Clone, Copy)]
#[repr(align(16))]
struct Cell {
    base: u32,
    parent: u32,
    fail: u32,
    /// The longest string that has been read in full on reaching this state.
    longest: u32,
}

impl Cell {
    const EMPTY: Self = Self { base: 0, parent: VACANT, fail: ROOT, longest: VACANT };
}

pub struct Scanner {
    cells: Vec<Cell>,
    max_len: usize,
}

#[derive(Clone, Copy)]
struct Lane {
    state: u32,
    /// The lane has still to read `start..end`, from the end.
    start: usize,
    end: usize,
}

impl Scanner {
    /// `strings` are distinct, and every single byte is one of them.
    pub fn new(strings: &[Box<[u8]>]) -> Self {
        let reverse =
            |(string, index): (&[u8], u32)| (string.iter().rev().copied().collect(), index);
        let mut reversed: Vec<(Vec<u8>, u32)> =
            strings.iter().map(AsRef::as_ref).zip(0..).map(reverse).collect();
        reversed.sort_unstable();
        let max_len = strings.iter().map(|string| string.len()).max().unwrap_or(1);

        let mut builder = Builder {
            cells: vec![Cell::EMPTY; 257],
            first_vacant: 257,
            levels: vec![Vec::new(); max_len + 1],
        };
        builder.place(ROOT, 0, &reversed);
        let mut scanner = Self { cells: builder.cells, max_len };
        for &state in giving_way(builder.levels.iter().skip(2).flatten()) {
            scanner.link(state);
        }
        scanner
    }

    /// Sets the failure link of `state`. Those of all shallower states are set.
    fn link(&mut self, state: u32) {
        let parent = self.cells[self.cells[state as usize].parent as usize];
        let fail = self.next(parent.fail, (state - parent.base) as u8);
        let inherited = self.cells[fail as usize].longest;
        let cell = &mut self.cells[state as usize];
        cell.fail = fail;
        if cell.longest == VACANT {
            cell.longest = inherited;
        }
    }

    /// The longest string that `text`, which is not empty, starts with.
    pub fn longest_prefix(&self, text: &[u8]) -> u32 {
        self.cells[self.state_before(text) as usize].longest
    }

    /// Fills `longest` with the index of the longest string at each position of `text`.
    pub fn scan(&self, text: &[u8], longest: &mut Vec<u32>) {
        longest.resize(text.len(), 0);
        let longest = &mut longest[..text.len()];
        let mut lanes: [Lane; LANES] = std::array::from_fn(|lane| {
            let [start, end] = [lane, lane + 1].map(|n| text.len() * n / LANES);
            Lane { state: self.state_before(&text[end..]), start, end }
        });
        // A step reads at most one byte, so this many cannot carry any lane past its start.
        while let Some(steps @ 1..) = lanes.iter().map(|lane| lane.end - lane.start).min() {
            for _ in giving_way(0..steps) {
                for lane in &mut lanes {
                    self.step(lane, text, longest);
                }
            }
        }
        for lane in &mut lanes {
            while lane.end > lane.start {
                self.step(lane, text, longest);
            }
        }
    }

    /// Follows one edge or one failure link. What a failure writes, a later step overwrites.
    #[inline(always)]
    fn step(&self, lane: &mut Lane, text: &[u8], longest: &mut [u32]) {
        let at = lane.end - 1;
        let cell = &self.cells[lane.state as usize];
        let target = cell.base + u32::from(text[at]);
        let child = &self.cells[target as usize];
        let found = child.parent == lane.state;
        longest[at] = child.longest;
        lane.state = select_unpredictable(found, target, cell.fail);
        lane.end -= usize::from(found);
    }

    fn state_before(&self, text: &[u8]) -> u32 {
        let relevant = &text[..text.len().min(self.max_len)];
        relevant.iter().rfold(ROOT, |state, &byte| self.next(state, byte))
    }

    /// Always ends, because the root has an edge for every byte.
    fn next(&self, mut state: u32, byte: u8) -> u32 {
        loop {
            let cell = &self.cells[state as usize];
            let target = cell.base + u32::from(byte);
            if self.cells[target as usize].parent == state {
                return target;
            }
            state = cell.fail;
        }
    }
}

struct Builder {
    cells: Vec<Cell>,
    first_vacant: usize,
    /// The states at each depth.
    levels: Vec<Vec<u32>>,
}

impl Builder {
    /// Lays out the subtree of `state`, depth first, which keeps a string's tail in one cache line.
    /// `strings` are sorted and share their first `depth` bytes.
    fn place(&mut self, state: u32, depth: usize, mut strings: &[(Vec<u8>, u32)]) {
        self.levels[depth].push(state);
        if let [(whole, index), longer @ ..] = strings
            && whole.len() == depth
        {
            self.cells[state as usize].longest = *index;
            strings = longer;
        }
        if strings.is_empty() {
            return;
        }
        let children = || strings.chunk_by(|a, b| a.0[depth] == b.0[depth]);
        let labels: Vec<usize> = children().map(|group| group[0].0[depth].into()).collect();
        let base = if state == ROOT { 1 } else { self.find_base(&labels) };
        self.cells[state as usize].base = base as u32;
        for label in &labels {
            self.cells[base + label].parent = state;
        }
        for (group, label) in children().zip(labels) {
            self.place((base + label) as u32, depth + 1, group);
        }
    }

    fn find_base(&mut self, labels: &[usize]) -> usize {
        let vacant = |at: usize| self.cells.get(at).is_none_or(|cell| cell.parent == VACANT);
        // Holes far behind are given up, so that a search stays short whatever the strings.
        self.first_vacant = self.first_vacant.max(self.cells.len().saturating_sub(1024));
        while !vacant(self.first_vacant) {
            self.first_vacant += 1;
        }
        let mut base = self.first_vacant - labels[0];
        while !labels.iter().all(|label| vacant(base + label)) {
            base += 1;
        }
        self.cells.resize(self.cells.len().max(base + 256), Cell::EMPTY);
        base
    }
}
