//! Protobuf's wire format. Replies are written straight from the engine's ids, since filling a
//! message first and serializing it then would take longer than encoding does.

use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};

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

    /// Written even if there are none, as an item of a repeated field must be.
    fn put_bytes(&mut self, field: u32, bytes: &[u8]);

    fn put_nonempty(&mut self, field: u32, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.put_bytes(field, bytes);
        }
    }

    /// `repeated uint32`.
    fn put_packed(&mut self, field: u32, numbers: &[u32]);

    /// A message whose fields `fill` appends.
    fn put_message<T>(&mut self, field: u32, fill: impl FnOnce(&mut Self) -> T) -> T;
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
        let len_of = |number: u32| {
            [7, 14, 21, 28].iter().fold(1, |len, bits| len + (number >> bits != 0) as u32)
        };
        // Summed in blocks that cannot overflow, since 32-bit sums are vectorized.
        let len = numbers.chunks(1 << 16).map(|some| some.iter().copied().map(len_of).sum::<u32>());
        let len: usize = len.map(|len| len as usize).sum();
        put_key(self, field, WireType::LengthDelimited);
        put_varint(self, len);
        let start = self.len();
        // With room for the short fields that follow, so that a long reply is not moved for them.
        self.reserve(len + 64);
        self.resize(start + len + size_of::<u64>(), 0);
        write_varints(numbers, &mut self[start..]);
        self.truncate(start + len);
    }

    fn put_message<T>(&mut self, field: u32, fill: impl FnOnce(&mut Self) -> T) -> T {
        put_key(self, field, WireType::LengthDelimited);
        // One byte is left for the length. Only a longer message has to be moved.
        self.push(0);
        let start = self.len();
        let result = fill(self);
        match self.len() - start {
            short @ ..0x80 => self[start - 1] = short as u8,
            len => {
                put_varint(self, len);
                let more = self.len() - (start + len) - 1;
                self[start - 1] = self.remove(start + len);
                self[start..].rotate_right(more);
            }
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

/// Ids mix their lengths at random, so each is written as a whole word, with no branch.
fn write_varints(numbers: &[u32], out: &mut [u8]) {
    let mut end = 0;
    for &number in numbers {
        // Each addition doubles the upper bits, which opens a gap after the next seven.
        let groups =
            [7, 15, 23, 31].iter().fold(u64::from(number), |word, gap| word + (word >> gap << gap));
        let (continues, len) = SHAPES[(number | 1).ilog2() as usize];
        out[end..][..size_of::<u64>()]
            .copy_from_slice(&(groups | u64::from(continues)).to_le_bytes());
        end += len as usize;
    }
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
            let numbers: Vec<_> = (0..count).map(|_| random.u32(..) >> random.u32(..32)).collect();
            let (mut inner, mut expected, mut written) = (Vec::new(), vec![7], vec![7]);
            uint32::encode_packed(20, &numbers, &mut inner);
            bytes::encode(3, &inner, &mut expected);
            written.put_message(3, |message| message.put_packed(20, &numbers));
            assert!(written == expected, "{count} numbers");
            assert!(fields(&written[1..], &[3]).eq([&inner[..]]));
        }
    }
}
