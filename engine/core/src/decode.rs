//! Ids back to bytes.

use crate::{Error, Result, Vocabulary};

/// Nearly every token fits a copy of this fixed size, which needs no branch on its length.
const STRIDE: usize = 16;

/// By id: each token's length, and its first `STRIDE` bytes, padded.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DecodeTable {
    pub lengths: Vec<u8>,
    heads: Vec<[u8; STRIDE]>,
}

impl DecodeTable {
    pub fn new<'a>(tokens: impl Iterator<Item = &'a [u8]>) -> Self {
        let head = |token: &[u8]| std::array::from_fn(|at| token.get(at).copied().unwrap_or(0));
        let (lengths, heads) = tokens.map(|token| (token.len() as u8, head(token))).unzip();
        Self { lengths, heads }
    }
}

impl Vocabulary {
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
            None => Err(Error::UnknownId { id: id.to_string(), index, size: lengths.len() }),
        })
    }

    /// Fills `text`, which must be `decoded_len(ids)` long.
    pub fn decode_into(&self, ids: &[u32], mut text: &mut [u8]) -> Result<()> {
        let heads = &self.decode_table.heads[..];
        let lengths = &self.lengths()[..heads.len()];
        for &id in ids {
            let len = match (lengths.get(id as usize), text.first_chunk_mut()) {
                (Some(&len), Some(target)) if usize::from(len) <= STRIDE => {
                    *target = heads[id as usize];
                    len.into()
                }
                _ => self.copy_exactly(id, text).ok_or_else(|| {
                    Error::InvalidSetting("the ids changed while being decoded".into())
                })?,
            };
            text = &mut text[len..];
        }
        Ok(())
    }

    /// Out of line, or the compiler would merge the fixed-size copy into this one.
    #[cold]
    #[inline(never)]
    fn copy_exactly(&self, id: u32, text: &mut [u8]) -> Option<usize> {
        let token = self.token(id)?;
        text.get_mut(..token.len())?.copy_from_slice(token);
        Some(token.len())
    }
}
