//! Writing a JSON reply, within the limit on replies.

use std::io::{self, Write};

use lengthmax_core::background::give_way;
use serde::Serialize;

use crate::api::Work;
use crate::status::Result;

/// Lets `write` append to `reply`, up to `--max-reply-bytes`. JSON's escapes can make a text six
/// times as long, so the limit is checked as the reply grows.
pub fn write_bounded(
    reply: &mut Vec<u8>,
    work: &Work,
    write: impl FnOnce(&mut Bounded) -> io::Result<()>,
) -> Result<()> {
    let limit = work.gate.settings.max_reply_bytes;
    write(&mut Bounded { reply, limit }).or_else(|_| work.check_reply(limit + 1))
}

/// A writer that fails rather than let the reply pass `limit` bytes.
pub struct Bounded<'a> {
    reply: &'a mut Vec<u8>,
    limit: usize,
}

impl Bounded<'_> {
    pub fn write_json(&mut self, value: &impl Serialize) -> io::Result<()> {
        Ok(serde_json::to_writer(self, value)?)
    }

    /// Writes `ids` as a JSON list. `serde_json` would take longer to write a chat's ids than it
    /// takes to encode the chat.
    pub fn write_ids(&mut self, ids: &[u32]) -> io::Result<()> {
        const BLOCK: usize = 512;
        self.reply.reserve(self.limit.min(ids.len() * 7 + 512));
        self.write_all(b"[")?;
        let mut written = [0; 8 * BLOCK];
        for block in ids.chunks(BLOCK) {
            give_way();
            let mut end = 0;
            for &id in block {
                let (text, length) = digits_and_comma(id);
                written[end..end + 8].copy_from_slice(&text);
                end += length;
            }
            self.write_all(&written[..end])?;
        }
        if !ids.is_empty() {
            self.reply.pop();
        }
        self.write_all(b"]")
    }
}

/// The decimal digits of `id`, of which there are at most seven, followed by a comma; and how many
/// of the eight bytes that fills.
#[inline]
fn digits_and_comma(id: u32) -> ([u8; 8], usize) {
    const ZEROS: u64 = u64::from_le_bytes(*b"0000000\0");
    const fn digit(n: u32) -> u8 {
        (n % 10) as u8
    }
    /// Each number below 10,000 as four digits, from 0 to 9, the first in the lowest byte.
    static DIGITS: [u32; 10_000] = {
        let (mut table, mut n) = ([0; 10_000], 0);
        while n < 10_000 {
            table[n as usize] =
                u32::from_le_bytes([digit(n / 1000), digit(n / 100), digit(n / 10), digit(n)]);
            n += 1;
        }
        table
    };
    let (high, low) = (DIGITS[id as usize / 10_000], DIGITS[id as usize % 10_000]);
    let digits = u64::from(high >> 8) | u64::from(low) << 24;
    // The last digit stays, even if it is a zero.
    let leading_zeros = (digits | 1 << 48).trailing_zeros() / 8;
    let text = (digits | ZEROS | u64::from(b',') << 56) >> (8 * leading_zeros);
    (text.to_le_bytes(), 8 - leading_zeros as usize)
}

impl Write for Bounded<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.reply.len() + bytes.len() > self.limit {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.reply.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn ids_are_written_as_serde_writes_them() {
    for ids in [vec![], vec![0], (0..lengthmax_core::MAX_VOCAB_SIZE as u32).collect()] {
        let mut reply = Vec::new();
        Bounded { reply: &mut reply, limit: usize::MAX }.write_ids(&ids).unwrap();
        assert!(reply == serde_json::to_vec(&ids).unwrap());
    }
}
