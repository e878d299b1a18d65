//! Ids back to bytes.

use std::cell::Cell;

use crate::vocabulary::{DecodeTable, STRIDE};
use crate::{Error, MAX_TOKEN_BYTES, Result, Vocabulary, background};

/// A long text is decoded this many ids at a time. Their small, overlapping copies go to a buffer
/// that stays in cache, which is then copied to the result in one piece.
const IDS_PER_COPY: usize = 1024;

impl Vocabulary {
    /// The most ids that [`Vocabulary::with_decoded`] should be given.
    pub const FEW_IDS: usize = 4096;

    /// The bytes that `ids` spell. Fails on the first id that the vocabulary lacks.
    pub fn decode(&self, ids: &[u32]) -> Result<Vec<u8>> {
        let mut text = vec![0; self.decoded_len(ids)?];
        self.decode_into(ids, &mut text)?;
        Ok(text)
    }

    /// How many bytes `ids` spell. Fails on the first id that the vocabulary lacks.
    pub fn decoded_len(&self, ids: &[u32]) -> Result<usize> {
        let lengths = self.lengths();
        ids.iter().enumerate().try_fold(0, |total, (index, &id)| match lengths.get(id as usize) {
            Some(&len) => Ok(total + usize::from(len)),
            None => Err(self.unknown(id, index)),
        })
    }

    /// Fills `text`, which must be `decoded_len(ids)` long.
    pub fn decode_into(&self, ids: &[u32], mut text: &mut [u8]) -> Result<()> {
        for ids in ids.chunks(IDS_PER_COPY) {
            background::give_way();
            let copy = |bytes: &[u8]| {
                text.split_off_mut(..bytes.len()).map(|target| target.copy_from_slice(bytes))
            };
            self.with_decoded(ids, copy).ok().flatten().ok_or(Error::WrongLength)?;
        }
        if text.is_empty() { Ok(()) } else { Err(Error::WrongLength) }
    }

    /// Decodes up to [`Self::FEW_IDS`] ids into a buffer that the thread reuses, and calls `read`
    /// with the bytes. Unlike `decode`, it makes one pass and allocates no result.
    pub fn with_decoded<T>(&self, ids: &[u32], read: impl FnOnce(&[u8]) -> T) -> Result<T> {
        thread_local!(static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });

        let mut buffer = SPARE.take();
        if buffer.len() < ids.len() * MAX_TOKEN_BYTES {
            // Sized for the worst case. Pages that are never written take no memory.
            buffer = vec![0; ids.len().next_power_of_two() * MAX_TOKEN_BYTES];
        }
        let result = self.spell(ids, &mut buffer).map(|len| read(&buffer[..len]));
        SPARE.set(buffer);
        result
    }

    /// Writes the tokens of `ids` to `buffer`, and returns their total length.
    fn spell(&self, ids: &[u32], buffer: &mut [u8]) -> Result<usize> {
        let DecodeTable { lengths, heads } = &self.decode_table;
        let (lengths, mut filled) = (&lengths[..heads.len()], 0);
        for (index, &id) in ids.iter().enumerate() {
            let len =
                usize::from(*lengths.get(id as usize).ok_or_else(|| self.unknown(id, index))?);
            buffer[filled..filled + STRIDE].copy_from_slice(&heads[id as usize]);
            if len > STRIDE {
                self.copy_tail(id, &mut buffer[filled..filled + len]);
            }
            filled += len;
        }
        Ok(filled)
    }

    /// Copies what follows the head of a long token. Such tokens are rare, so their bytes are
    /// seldom in cache. Nothing here branches on what is loaded, so later ids need not wait.
    #[inline(always)]
    fn copy_tail(&self, id: u32, target: &mut [u8]) {
        let token = &self.token_bytes().onwards(id)[..target.len()];
        let mut end = token.len();
        while end > STRIDE {
            target[end - STRIDE..end].copy_from_slice(&token[end - STRIDE..end]);
            end -= STRIDE;
        }
    }

    #[cold]
    fn unknown(&self, id: u32, index: usize) -> Error {
        Error::UnknownId { id: id.to_string(), index, size: self.len() }
    }
}
