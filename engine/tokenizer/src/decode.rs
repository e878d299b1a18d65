//! Ids back to bytes.

use lengthmax_core::{Error, Result};

use crate::Tokenizer;
use crate::tokenizer::Model;

impl Tokenizer {
    /// The bytes that `ids` add to a text. `opens_text` says that no token came before them, in
    /// which case many models' tokenizers drop a leading space.
    pub fn decode(&self, ids: &[u32], opens_text: bool) -> Result<Vec<u8>> {
        match &self.model {
            Model::LengthMax(ours) => ours.vocabulary.decode(ids),
            Model::HuggingFace(theirs) => {
                let mut text = Vec::with_capacity(self.decoded_len(ids)?);
                theirs.decode_into(ids, opens_text, &mut text)?;
                Ok(text)
            }
        }
    }

    /// How many bytes `ids` add inside a text. Fails on the first id that the vocabulary lacks.
    pub fn decoded_len(&self, ids: &[u32]) -> Result<usize> {
        if let Some(ours) = self.length_max() {
            return ours.vocabulary.decoded_len(ids);
        }
        let size = self.vocab_size();
        match ids.iter().position(|&id| id as usize >= size) {
            Some(index) => Err(Error::UnknownId { id: ids[index].to_string(), index, size }),
            None => Ok(ids.iter().map(|&id| self.token(id).len()).sum()),
        }
    }
}
