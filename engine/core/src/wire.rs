//! Protobuf wire bytes for ids, so that a big reply never becomes Python integers.

const LENGTH_DELIMITED: u64 = 2;
const MAX_ID_BYTES: usize = 5;
/// The field that holds the ids in a row's message.
const ROW_IDS: u32 = 1;

/// By the place of a number's highest bit: its varint's continuation bits, and its length.
const SHAPES: [(u32, u32); 32] = {
    let mut shapes = [(0, 0); 32];
    let mut bit = 0;
    while bit < 32 {
        let continued = bit as u32 / 7;
        shapes[bit] = ((0x8080_8080_u64 >> (32 - 8 * continued)) as u32, continued + 1);
        bit += 1;
    }
    shapes
};

/// `repeated uint32 ids = field`.
pub fn packed_ids(field: u32, ids: &[u32]) -> Vec<u8> {
    let mut out = Vec::new();
    if !ids.is_empty() {
        let mut scratch = scratch_for(ids.len());
        let varints = varints(ids, &mut scratch);
        put_header(&mut out, field, varints.len());
        out.extend_from_slice(varints);
    }
    out
}

/// `repeated Row rows = field`, where `Row` has its ids in field 1.
pub fn packed_rows(field: u32, rows: &[&[u32]]) -> Vec<u8> {
    let lengths = rows.iter().map(|ids| ids.len());
    let mut out = Vec::with_capacity(3 * lengths.clone().sum::<usize>() + 8 * rows.len());
    let (mut scratch, mut inner_header) = (scratch_for(lengths.max().unwrap_or(0)), Vec::new());
    for ids in rows {
        let varints = varints(ids, &mut scratch);
        inner_header.clear();
        if !ids.is_empty() {
            put_header(&mut inner_header, ROW_IDS, varints.len());
        }
        put_header(&mut out, field, inner_header.len() + varints.len());
        out.extend_from_slice(&inner_header);
        out.extend_from_slice(varints);
    }
    out
}

/// `repeated bytes pieces = field`.
pub fn repeated_bytes<'a>(field: u32, pieces: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut out = Vec::new();
    for piece in pieces {
        put_header(&mut out, field, piece.len());
        out.extend_from_slice(piece);
    }
    out
}

fn scratch_for(ids: usize) -> Vec<u8> {
    vec![0; MAX_ID_BYTES * ids + size_of::<u64>()]
}

/// Ids mix their lengths at random, so each is written as a whole word, with no branch.
fn varints<'a>(ids: &[u32], scratch: &'a mut [u8]) -> &'a [u8] {
    let mut end = 0;
    for &id in ids {
        // Each addition doubles the upper bits, which opens a gap after the next seven.
        let groups =
            [7, 15, 23, 31].iter().fold(u64::from(id), |word, gap| word + (word >> gap << gap));
        let (continues, len) = SHAPES[(id | 1).ilog2() as usize];
        scratch[end..][..size_of::<u64>()]
            .copy_from_slice(&(groups | u64::from(continues)).to_le_bytes());
        end += len as usize;
    }
    &scratch[..end]
}

/// What precedes the `len` bytes of a string, a message or a packed field.
pub fn put_header(out: &mut Vec<u8>, field: u32, len: usize) {
    for mut value in [u64::from(field) << 3 | LENGTH_DELIMITED, len as u64] {
        while value >= 0x80 {
            out.push(value as u8 | 0x80);
            value >>= 7;
        }
        out.push(value as u8);
    }
}
