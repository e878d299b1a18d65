//! Protobuf wire bytes for ids, so that a big reply never becomes Python integers.

const LENGTH_DELIMITED: u64 = 2;
const MAX_ID_BYTES: usize = 5;
/// The field that holds the ids in a row's message.
const ROW_IDS: u32 = 1;

/// Appends `repeated uint32 ids = field`.
pub fn put_ids(out: &mut Vec<u8>, field: u32, ids: &[u32]) {
    if ids.is_empty() {
        return;
    }
    let len = packed_len(ids);
    put_header(out, field, len);
    let mut at = out.len();
    let end = at + len;
    // Ids mix their lengths at random, so each is written as a whole word, with no branch.
    out.resize(end + size_of::<u64>(), 0);
    for &id in ids {
        let len = varint_len(id);
        let groups =
            (0..MAX_ID_BYTES).fold(0, |word, n| word | (u64::from(id) << n) & (0x7F << (8 * n)));
        let continues = 0x80_80_80_80 >> (8 * (MAX_ID_BYTES - len));
        out[at..at + size_of::<u64>()].copy_from_slice(&(groups | continues).to_le_bytes());
        at += len;
    }
    out.truncate(end);
}

/// Appends one element of `repeated Row rows = field`, where `Row` has its ids in field 1.
pub fn put_row(out: &mut Vec<u8>, field: u32, ids: &[u32]) {
    let mut row = Vec::new();
    put_ids(&mut row, ROW_IDS, ids);
    put_header(out, field, row.len());
    out.extend(row);
}

fn put_header(out: &mut Vec<u8>, field: u32, len: usize) {
    for mut value in [u64::from(field) << 3 | LENGTH_DELIMITED, len as u64] {
        while value >= 0x80 {
            out.push(value as u8 | 0x80);
            value >>= 7;
        }
        out.push(value as u8);
    }
}

fn packed_len(ids: &[u32]) -> usize {
    ids.iter().map(|&id| varint_len(id)).sum()
}

fn varint_len(id: u32) -> usize {
    1 + (1..MAX_ID_BYTES).map(|groups| usize::from(id >= 1 << (7 * groups))).sum::<usize>()
}
