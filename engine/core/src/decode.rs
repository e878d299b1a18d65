//! Ids back to bytes.

use crate::{Error, Result, Vocabulary};

/// Nearly every token fits a copy of this fixed size, which needs no branch on its length.
const STRIDE: usize = 16;

impl Vocabulary {
    pub fn decode(&self, ids: &[u32]) -> Result<Vec<u8>> {
        let mut text = vec![0; self.decoded_len(ids)?];
        self.decode_into(ids, &mut text)?;
        Ok(text)
    }

    /// How many bytes `ids` spell. Fails on the first id that the vocabulary lacks.
    pub fn decoded_len(&self, ids: &[u32]) -> Result<usize> {
        let mut total = 0;
        for (index, &id) in ids.iter().enumerate() {
            match self.spelling_from(id) {
                Some((_, len)) => total += len,
                None => {
                    return Err(Error::UnknownId { id: id.to_string(), index, size: self.len() });
                }
            }
        }
        Ok(total)
    }

    /// Fills `text`, which must be `decoded_len(ids)` long.
    pub fn decode_into(&self, ids: &[u32], mut text: &mut [u8]) -> Result<()> {
        let changed = || Error::InvalidSetting("the ids changed while being decoded".into());
        for &id in ids {
            let (spelling, len) = self.spelling_from(id).ok_or_else(changed)?;
            match (text.first_chunk_mut::<STRIDE>(), spelling.first_chunk()) {
                (Some(target), Some(source)) if len <= STRIDE => *target = *source,
                _ => text.get_mut(..len).ok_or_else(changed)?.copy_from_slice(&spelling[..len]),
            }
            text = &mut text[len..];
        }
        Ok(())
    }
}
