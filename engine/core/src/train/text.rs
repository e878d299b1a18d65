//! Training text in packed form: pieces of documents, each closed by a byte that UTF-8 never uses.
//!
//! No token contains such a byte, so nothing that is counted can cross the end of a document, and
//! a shard is a plain run of bytes that may be divided after any piece.

use std::ops::Range;

use memchr::{memchr2, memchr2_iter, memrchr};

/// Closes a piece whose document goes on.
pub const PIECE_END: u8 = 0xFE;
pub const DOCUMENT_END: u8 = 0xFF;
/// The most bytes in a piece, with the one that closes it.
pub const MAX_PIECE: usize = 1 << 16;

pub fn is_end(byte: u8) -> bool {
    byte >= PIECE_END
}

pub fn starts_character(byte: u8) -> bool {
    byte & 0xC0 != 0x80
}

/// The characters in packed text, without the bytes that close pieces.
pub fn characters(packed: &[u8]) -> usize {
    // Byte-wide sums let the compiler use vector instructions.
    let count = |chunk: &[u8]| -> u8 {
        chunk.iter().map(|&byte| u8::from(starts_character(byte) && !is_end(byte))).sum()
    };
    packed.chunks(128).map(|chunk| usize::from(count(chunk))).sum()
}

/// Appends `text`, a document or a part of one, to `packed`.
pub fn pack(mut text: &[u8], ends_document: bool, packed: &mut Vec<u8>) {
    while text.len() >= MAX_PIECE {
        let (piece, rest) = text.split_at(natural_cut(&text[..MAX_PIECE]));
        packed.extend_from_slice(piece);
        packed.push(PIECE_END);
        text = rest;
    }
    packed.extend_from_slice(text);
    packed.push(if ends_document { DOCUMENT_END } else { PIECE_END });
}

/// A place in the second half of `text`: after a line, or else a word, or else a character.
fn natural_cut(text: &[u8]) -> usize {
    let half = text.len() / 2;
    let tail = &text[half..text.len() - 1];
    let after = |byte| memrchr(byte, tail).map(|at| at + 1);
    let cut = after(b'\n')
        .or_else(|| after(b' '))
        .or_else(|| tail.iter().rposition(|&byte| starts_character(byte)));
    half + cut.unwrap_or(0)
}

/// The pieces of packed text, each with its closing byte.
pub fn pieces(packed: &[u8]) -> impl Iterator<Item = Range<usize>> + '_ {
    let mut start = 0;
    memchr2_iter(PIECE_END, DOCUMENT_END, packed)
        .map(move |last| std::mem::replace(&mut start, last + 1)..last + 1)
}

/// Divides packed text into windows: runs of whole pieces, long enough to be worth a thread's task
/// and short enough to stay in the cache.
pub fn windows(packed: &[u8]) -> Vec<Range<usize>> {
    const LEAST: usize = 1 << 15;
    let mut windows = Vec::new();
    let mut start = 0;
    while start < packed.len() {
        let from = packed.len().min(start + LEAST);
        let last = memchr2(PIECE_END, DOCUMENT_END, &packed[from..]);
        let end = last.map_or(packed.len(), |at| from + at + 1);
        windows.push(start..end);
        start = end;
    }
    windows
}

/// Keeps each piece with probability `rate`.
///
/// The choice follows from `seed` and the piece's place in the corpus, where `packed` begins at
/// `offset`, so the same pieces are kept however the corpus is divided. Ends of documents always
/// stay.
pub fn thin(packed: &[u8], offset: u64, rate: f64, seed: u64) -> Vec<u8> {
    let limit = (rate * u64::MAX as f64) as u64;
    let mut kept = Vec::new();
    for piece in pieces(packed) {
        let place = offset.wrapping_add(piece.start as u64);
        if scramble(place ^ scramble(seed.wrapping_add(1))) <= limit {
            kept.extend_from_slice(&packed[piece]);
        } else if packed[piece.end - 1] == DOCUMENT_END && kept.last() != Some(&DOCUMENT_END) {
            kept.push(DOCUMENT_END);
        }
    }
    kept
}

/// Packed text held in memory. Positions in it are 32 bits, so pieces beyond 4 GiB are dropped.
#[derive(Debug, Default)]
pub struct Sample(Vec<u8>);

impl Sample {
    const MAX_BYTES: usize = u32::MAX as usize;

    /// Appends whole pieces. Empty ones, which [`thin`] leaves at places that depend on the
    /// division into shards, are folded into the piece before.
    pub fn push(&mut self, packed: &[u8]) {
        for piece in pieces(packed) {
            if let [end] = packed[piece.clone()] {
                if let Some(last) = self.0.last_mut() {
                    *last = end.max(*last);
                }
            } else if self.0.len() + piece.len() <= Self::MAX_BYTES {
                self.0.extend_from_slice(&packed[piece]);
            }
        }
    }

    /// Its pieces, end to end.
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

/// The SplitMix64 finaliser: every bit of the result depends on every bit of `x`.
pub(super) fn scramble(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ (x >> 31)
}
