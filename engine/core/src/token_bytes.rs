//! The bytes of each token of a vocabulary of any kind, and ids back to bytes.

use std::cell::Cell;

use crate::{Error, Result, background};

/// The longest token of a Length-MAX vocabulary, and the longest phrase. Its length fits one byte.
pub const MAX_TOKEN_BYTES: usize = 255;
/// Nearly every token fits a copy of this fixed size, which needs no branch on its length.
const STRIDE: usize = 16;
/// A long text is decoded this many ids at a time. Their small, overlapping copies go to a buffer
/// that stays in cache, which is then copied to the result in one piece.
const IDS_PER_COPY: usize = 1024;

/// The bytes of each token, by id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TokenBytes {
    /// Token `id` is `bytes[bounds[id]..bounds[id + 1]]`.
    bytes: Vec<u8>,
    bounds: Vec<u32>,
    /// Each token's first `STRIDE` bytes, padded.
    heads: Vec<[u8; STRIDE]>,
    /// Kept apart from `heads`, so that the place of the next token is known before this one's
    /// bytes have come from memory.
    pub(crate) lengths: Vec<u8>,
    /// Whether a token is too long for `lengths`, as one of a model's own may be. Decoding then
    /// goes by `bounds`, which is slower.
    has_outsize: bool,
}

impl Default for TokenBytes {
    fn default() -> Self {
        Self { bytes: vec![], bounds: vec![0], heads: vec![], lengths: vec![], has_outsize: false }
    }
}

impl TokenBytes {
    /// Gives `token` the next id. Fails if the tokens would then take 4 GiB.
    pub fn push(&mut self, token: &[u8]) -> Result<()> {
        let end = u32::try_from(self.bytes.len() + token.len());
        self.bounds
            .push(end.map_err(|_| Error::InvalidVocabulary("its tokens take 4 GiB".into()))?);
        self.bytes.extend_from_slice(token);
        self.heads.push(std::array::from_fn(|at| token.get(at).copied().unwrap_or(0)));
        self.lengths.push(token.len() as u8);
        self.has_outsize |= token.len() > MAX_TOKEN_BYTES;
        Ok(())
    }

    /// Drops the tokens whose ids are `count` or more.
    pub fn truncate(&mut self, count: usize) {
        self.heads.truncate(count);
        self.lengths.truncate(count);
        self.bounds.truncate(count + 1);
        self.bytes.truncate(self.bounds[self.count()] as usize);
    }

    /// One more than the highest id.
    #[inline]
    pub fn count(&self) -> usize {
        self.lengths.len()
    }

    /// The bytes of one token; empty if there is no such id.
    #[inline]
    pub fn get(&self, id: u32) -> &[u8] {
        match self.bounds.get(id as usize..) {
            Some(&[start, end, ..]) => &self.bytes[start as usize..end as usize],
            _ => &[],
        }
    }

    /// Every token, in the order of their ids.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.bounds.windows(2).map(|ends| &self.bytes[ends[0] as usize..ends[1] as usize])
    }

    /// Whether the tokens of `ids`, end to end, are exactly `text`.
    pub fn spell(&self, ids: &[u32], text: &[u8]) -> bool {
        let rest = ids.iter().try_fold(text, |rest, &id| rest.strip_prefix(self.get(id)));
        rest.is_some_and(<[u8]>::is_empty)
    }

    /// Fails on the first of `ids` that has no token.
    pub fn check(&self, ids: &[u32]) -> Result<()> {
        let unknown = ids.iter().position(|&id| id as usize >= self.count());
        unknown.map_or(Ok(()), |index| Err(self.unknown(ids[index], index)))
    }
}

/// Decoding.
impl TokenBytes {
    /// The most ids that [`Self::with_decoded`] should be given.
    pub const FEW_IDS: usize = 4096;

    /// The bytes that `ids` spell. Fails on the first id that the vocabulary lacks.
    pub fn decode(&self, ids: &[u32]) -> Result<Vec<u8>> {
        let mut text = vec![0; self.decoded_len(ids)?];
        self.decode_into(ids, &mut text)?;
        Ok(text)
    }

    /// How many bytes `ids` spell. Fails on the first id that the vocabulary lacks.
    pub fn decoded_len(&self, ids: &[u32]) -> Result<usize> {
        if self.has_outsize {
            return self.check(ids).map(|()| ids.iter().map(|&id| self.get(id).len()).sum());
        }
        let lengths = &self.lengths[..];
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

        if self.has_outsize {
            let tokens: Vec<_> = ids.iter().map(|&id| self.get(id)).collect();
            return self.check(ids).map(|()| read(&tokens.concat()));
        }
        let mut buffer = SPARE.take();
        if buffer.len() < ids.len() * MAX_TOKEN_BYTES {
            // Sized for the worst case. Pages that are never written take no memory.
            buffer = vec![0; ids.len().next_power_of_two() * MAX_TOKEN_BYTES];
        }
        let result = self.write(ids, &mut buffer).map(|len| read(&buffer[..len]));
        SPARE.set(buffer);
        result
    }

    /// Writes the tokens of `ids` to `buffer`, and returns their total length.
    fn write(&self, ids: &[u32], buffer: &mut [u8]) -> Result<usize> {
        let (heads, mut filled) = (&self.heads[..], 0);
        let lengths = &self.lengths[..heads.len()];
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
        let token = &self.bytes[self.bounds[id as usize] as usize..][..target.len()];
        let mut end = token.len();
        while end > STRIDE {
            target[end - STRIDE..end].copy_from_slice(&token[end - STRIDE..end]);
            end -= STRIDE;
        }
    }

    #[cold]
    fn unknown(&self, id: u32, index: usize) -> Error {
        Error::UnknownId { id: id.to_string(), index, size: self.count() }
    }
}
