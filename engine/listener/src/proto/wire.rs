//! Protobuf's wire format. Replies are written straight from the engine's ids, since filling a
//! message first and serializing it then would take longer than encoding does.

use lengthmax_core::background::giving_way;
use prost::encoding::{
    DecodeContext, WireType, decode_key, decode_varint, encode_varint, encoded_len_varint,
    skip_field,
};

/// Varints are prepared this many at a time, in a loop that the compiler vectorizes.
const BLOCK: usize = 64;
/// The numbers below this take at most three bytes, as every id does.
const SHORT: u32 = 1 << 21;
/// An id on the wire, at its longest.
pub const ID_BYTES: usize = 3;

/// Appends fields to a message.
pub trait Put {
    /// Written even if it is zero, as an `optional` field must be.
    fn put_number(&mut self, field: u32, number: usize);

    /// Left out if it is zero, as a plain field is.
    fn put_nonzero(&mut self, field: u32, number: usize) {
        if number != 0 {
            self.put_number(field, number);
        }
    }

    /// Written even if `bytes` is empty, as an item of a repeated field must be.
    fn put_bytes(&mut self, field: u32, bytes: &[u8]);

    fn put_nonempty(&mut self, field: u32, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.put_bytes(field, bytes);
        }
    }

    /// `repeated uint32`.
    fn put_packed(&mut self, field: u32, numbers: &[u32]);

    /// A nested message, whose fields `fill` appends. Room for its length is left before them, from
    /// a `guess` at that length. They are moved only if the true length needs a varint of another
    /// size.
    fn put_sized_message<T>(
        &mut self,
        field: u32,
        guess: usize,
        fill: impl FnOnce(&mut Self) -> T,
    ) -> T;

    fn put_message<T>(&mut self, field: u32, fill: impl FnOnce(&mut Self) -> T) -> T {
        self.put_sized_message(field, 0, fill)
    }
}

impl Put for Vec<u8> {
    fn put_number(&mut self, field: u32, number: usize) {
        put_key(self, field, WireType::Varint);
        put_varint(self, number);
    }

    fn put_bytes(&mut self, field: u32, bytes: &[u8]) {
        put_key(self, field, WireType::LengthDelimited);
        put_varint(self, bytes.len());
        self.extend_from_slice(bytes);
    }

    fn put_packed(&mut self, field: u32, numbers: &[u32]) {
        if numbers.is_empty() {
            return;
        }
        // With room for the short fields that follow, so that a long reply is not moved for them.
        self.reserve(ID_BYTES * numbers.len() + 64);
        self.put_sized_message(field, 2 * numbers.len(), |out| {
            giving_way(numbers.chunks(BLOCK)).for_each(|block| put_varints(out, block));
        });
    }

    fn put_sized_message<T>(
        &mut self,
        field: u32,
        guess: usize,
        fill: impl FnOnce(&mut Self) -> T,
    ) -> T {
        put_key(self, field, WireType::LengthDelimited);
        let room = self.len()..self.len() + encoded_len_varint(guess as u64);
        self.resize(room.end, 0);
        let result = fill(self);
        let (len, mut length) = ((self.len() - room.end) as u64, [0; 10]);
        encode_varint(len, &mut &mut length[..]);
        match &length[..encoded_len_varint(len)] {
            length if length.len() == room.len() => self[room].copy_from_slice(length),
            length => drop(self.splice(room, length.iter().copied())),
        }
        result
    }
}

fn put_key(out: &mut Vec<u8>, field: u32, kind: WireType) {
    put_varint(out, (field as usize) << 3 | kind as usize);
}

fn put_varint(out: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Appends up to `BLOCK` varints. The lengths of ids vary at random, so a branch on them would be
/// mispredicted. Each is written as four bytes instead, and the next overwrites the excess.
fn put_varints(out: &mut Vec<u8>, block: &[u32]) {
    if block.iter().fold(0, |all, number| all | number) >= SHORT {
        return block.iter().for_each(|&number| put_varint(out, number as usize));
    }
    let (mut words, mut bytes, mut len) = ([0; BLOCK], [0; 256 + size_of::<u32>()], 0_u8);
    words.iter_mut().zip(block).for_each(|(word, &number)| *word = short_varint(number));
    for word in &words[..block.len()] {
        bytes[len.into()..][..size_of::<u32>()].copy_from_slice(&word.to_le_bytes());
        len += (word >> 24) as u8;
    }
    out.extend_from_slice(&bytes[..len.into()]);
}

/// The varint of a number below `SHORT` in the lower three bytes, and its length in the highest.
fn short_varint(number: u32) -> u32 {
    let groups = (number & 0x7F) | (number << 1 & 0x7F00) | (number << 2 & 0x7F_0000);
    let continued = |from: i32, bit: u32| if number as i32 >= from { 1 << 24 | bit } else { 0 };
    groups + (1 << 24) + continued(1 << 7, 0x80) + continued(1 << 14, 0x8000)
}

/// The contents of the strings, bytes and messages that `message` has in any of the `wanted`
/// fields. It ends early where the message is malformed, which parsing it then reports.
pub fn fields<'a>(mut message: &'a [u8], wanted: &[u32]) -> impl Iterator<Item = &'a [u8]> {
    std::iter::from_fn(move || {
        while !message.is_empty() {
            let (field, kind) = decode_key(&mut message).ok()?;
            if kind == WireType::LengthDelimited && wanted.contains(&field) {
                let len = decode_varint(&mut message).ok()?;
                return message.split_off(..usize::try_from(len).ok()?);
            }
            skip_field(kind, field, &mut message, DecodeContext::default()).ok()?;
        }
        None
    })
}

#[cfg(test)]
mod tests {
    use prost::encoding::{bytes, uint32};

    use super::*;

    #[test]
    fn fields_are_written_as_prost_writes_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in (0..200).chain([9_000, 70_000, 900_000]) {
            let shift = if count % 3 == 0 { 0..32 } else { 11..32 };
            let numbers: Vec<_> =
                (0..count).map(|_| random.u32(..) >> random.u32(shift.clone())).collect();
            let (mut inner, mut expected, mut written) = (Vec::new(), vec![7], vec![7]);
            uint32::encode_packed(20, &numbers, &mut inner);
            bytes::encode(3, &inner, &mut expected);
            written.put_message(3, |message| message.put_packed(20, &numbers));
            assert!(written == expected, "{count} numbers");
            assert!(fields(&written[1..], &[3]).eq([&inner[..]]));
        }
    }
}
