//! Ids back to bytes.

use crate::{Error, MAX_TOKEN_BYTES, Result, Vocabulary, background};

/// Nearly every token fits a copy of this fixed size, which needs no branch on its length.
const STRIDE: usize = 16;
/// The small, overlapping copies go to a buffer that stays in cache, and leave it in bulk.
const STAGE: usize = 2048;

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
        let mismatch = || Error::InvalidSetting("the ids do not spell that many bytes".into());
        let (mut stage, mut ids) = ([0; STAGE + MAX_TOKEN_BYTES], ids.iter());
        while !text.is_empty() {
            background::give_way();
            let mut staged = 0;
            while staged < STAGE
                && let Some(&id) = ids.next()
            {
                let len = usize::from(*lengths.get(id as usize).ok_or_else(mismatch)?);
                stage[staged..][..STRIDE].copy_from_slice(&heads[id as usize]);
                if len > STRIDE {
                    self.copy_long_token(id, &mut stage[staged..][..len]);
                }
                staged += len;
            }
            let target =
                text.split_off_mut(..staged).filter(|_| staged > 0).ok_or_else(mismatch)?;
            target.copy_from_slice(&stage[..staged]);
        }
        Ok(())
    }

    #[cold]
    fn copy_long_token(&self, id: u32, target: &mut [u8]) {
        target.copy_from_slice(self.token(id).unwrap_or_default());
    }
}
