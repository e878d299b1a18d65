//! Phrases: Length-MAX tokens on top of a model's own tokenizer, each a run of its words.

use std::sync::Arc;

use lengthmax_core::train::{Base, Word};
use lengthmax_core::{Error, Result};

use crate::Tokenizer;
use crate::huggingface::Pipeline;
use crate::tokenizer::Model;

/// A model's own tokenizer that can take phrases, and has none.
pub struct PhraseBase(Arc<Pipeline>);

impl Tokenizer {
    /// The phrases, in the order of their ids, which come after the model's own ids.
    pub fn phrases(&self) -> &[String] {
        let phrases = self.pipeline().and_then(|theirs| theirs.phrases.as_ref());
        phrases.map_or(&[], |phrases| &phrases.texts)
    }

    /// The same model's tokenizer with `phrases` in place of any that it has.
    pub fn with_phrases(&self, phrases: &[String]) -> Result<Self> {
        let pipeline = self.pipeline().ok_or_else(not_a_models)?.with_phrases(phrases)?;
        Self::new(Model::HuggingFace(pipeline.into()), self.config().cloned())
    }

    /// `ids`, with each phrase replaced by the model's own ids for it.
    pub fn expand(&self, ids: &[u32]) -> Vec<u32> {
        let Some(phrases) = self.pipeline().and_then(|theirs| theirs.phrases.as_ref()) else {
            return ids.into();
        };
        let parts = ids.iter().map(|id| phrases.expansion(*id).unwrap_or(std::slice::from_ref(id)));
        parts.flatten().copied().collect()
    }

    /// Fails, saying why, if this tokenizer cannot take phrases.
    pub fn phrase_base(&self) -> Result<PhraseBase> {
        let pipeline = self.pipeline().ok_or_else(not_a_models)?;
        pipeline.steps_before_words()?;
        Ok(PhraseBase(match pipeline.phrases {
            Some(_) => pipeline.with_phrases(&[])?.into(),
            None => pipeline.clone(),
        }))
    }

    fn pipeline(&self) -> Option<&Arc<Pipeline>> {
        match &self.model {
            Model::LengthMax(_) => None,
            Model::HuggingFace(theirs) => Some(theirs),
        }
    }
}

impl PhraseBase {
    /// See [`Pipeline::unreachable_tokens`].
    pub fn unreachable_tokens(&self) -> Result<Vec<Vec<String>>> {
        self.0.unreachable_tokens()
    }
}

impl Base for PhraseBase {
    fn words(&self, text: &str) -> Result<Vec<Word>> {
        Ok(self.0.words(text)?.1)
    }

    fn words_of_phrase(&self, text: &str) -> Option<Vec<Word>> {
        let word = |(text, ids): (String, Vec<u32>)| Word { text: Some(text), tokens: ids.len() };
        Some(self.0.parts(text).ok()?.into_iter().map(word).collect())
    }
}

fn not_a_models() -> Error {
    Error::InvalidSetting(
        "phrases go on top of a model's own tokenizer, and this is a Length-MAX vocabulary".into(),
    )
}
