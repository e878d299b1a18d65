//! Ids back to bytes.

use lengthmax_core::{Error, Result, TokenBytes};

use crate::tokenizer::Tokenizer;

/// Decodes the ids of one text, all at once or a few at a time.
///
/// ```
/// # use lengthmax_core::{Rule, Vocabulary};
/// # use lengthmax_tokenizer::{Detokenizer, Tokenizer};
/// let tokenizer = Tokenizer::from_vocabulary(Vocabulary::new(["one of"], &[], Rule::Longest)?)?;
/// let mut detokenizer = Detokenizer::new(true);
/// let mut ids = vec![258, tokenizer.specials().eot_id()?];
/// assert_eq!(detokenizer.push(&tokenizer, &mut ids)?.to_vec()?, b"one of");
/// # Ok::<(), lengthmax_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Detokenizer {
    /// Whether special tokens are left out.
    pub skip_special: bool,
    /// True until a token has been decoded. Many models' tokenizers drop the leading space of a
    /// text's first token.
    pub opens_text: bool,
}

impl Detokenizer {
    /// A detokenizer at the start of a text.
    pub fn new(skip_special: bool) -> Self {
        Self { skip_special, opens_text: true }
    }

    /// The bytes that the next `ids` add to the text. Skipped ones are removed from `ids`.
    #[inline]
    pub fn push<'a>(
        &mut self,
        tokenizer: &'a Tokenizer,
        ids: &'a mut Vec<u32>,
    ) -> Result<Decoded<'a>> {
        let tokens = tokenizer.token_bytes();
        if self.skip_special {
            // Checked first, so that an error has the index that the caller knows.
            tokens.check(ids)?;
            ids.retain(|&id| !tokenizer.specials().contains(id));
        }
        let opening = match ids.first() {
            Some(&first) if self.opens_text => tokenizer.backend.opening(first)?,
            _ => None,
        };
        self.opens_text &= ids.is_empty();
        Ok(Decoded { tokens, ids, opening })
    }
}

/// The bytes of some ids, before they are written anywhere, so that a caller can choose the memory.
/// Each method fails on the first id that the vocabulary lacks.
pub struct Decoded<'a> {
    tokens: &'a TokenBytes,
    ids: &'a [u32],
    /// What stands for the first id, unless that is its token's bytes.
    opening: Option<String>,
}

impl Decoded<'_> {
    /// How many bytes there are.
    pub fn size(&self) -> Result<usize> {
        let size = self.tokens.decoded_len(self.ids)?;
        let Some(opening) = &self.opening else { return Ok(size) };
        Ok(size - self.tokens.get(self.ids[0]).len() + opening.len())
    }

    /// Fills `text`, whose length must be [`Self::size`].
    pub fn write_to(&self, text: &mut [u8]) -> Result<()> {
        let Some(opening) = &self.opening else { return self.tokens.decode_into(self.ids, text) };
        let (start, rest) = text.split_at_mut_checked(opening.len()).ok_or(Error::WrongLength)?;
        start.copy_from_slice(opening.as_bytes());
        self.tokens.decode_into(&self.ids[1..], rest)
    }

    /// The bytes, in a new vector.
    pub fn to_vec(&self) -> Result<Vec<u8>> {
        let mut text = vec![0; self.size()?];
        self.write_to(&mut text).map(|()| text)
    }

    /// Calls `read` with the bytes. For up to [`TokenBytes::FEW_IDS`] ids this can save a pass and
    /// an allocation.
    #[inline]
    pub fn with_bytes<T>(&self, read: impl FnOnce(&[u8]) -> T) -> Result<T> {
        if self.opening.is_some() || self.ids.len() > TokenBytes::FEW_IDS {
            return Ok(read(&self.to_vec()?));
        }
        self.tokens.with_decoded(self.ids, read)
    }
}
