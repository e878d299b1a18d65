//! The steps of a `tokenizer.json`, loaded, with the fast paths that fit them.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use lengthmax_core::{Error, MAX_VOCAB_SIZE, Result};
use serde_json::value::RawValue;
use tokenizers::{Encoding, Model, ModelWrapper, PostProcessor, Token};

use super::added_tokens::AddedTokens;
use super::decoders::{Decoder, letters_of};
use super::models::phrases::Phrases;
use super::models::word_cache::WordCaches;
use super::pre_tokenizers::byte_level::ByteLevel;
use super::pre_tokenizers::metaspace::{Prefix, WordStarts};

/// Models' own have 100 to 512.
const LONGEST_WORDPIECE_WORD: usize = 1000;

/// The large parts are shared between a model's tokenizer and the same with phrases.
pub struct Pipeline {
    pub json: Arc<RawValue>,
    pub library: Arc<tokenizers::Tokenizer>,
    pub added: Arc<AddedTokens>,
    pub decoder: Decoder,
    /// What the post-processor puts before and after a text.
    pub ends: (Vec<u32>, Vec<u32>),
    pub fast_path: Option<FastPath>,
    pub word_starts: Option<WordStarts>,
    pub word_caches: WordCaches,
    pub phrases: Option<Phrases>,
}

/// Normalizes and pre-tokenizes in place of the library.
#[derive(Clone)]
pub enum FastPath {
    ByteLevel(Arc<ByteLevel>),
    Metaspace(Prefix),
}

impl Pipeline {
    pub fn new(json: &str) -> Result<Self> {
        guarded(|| Self::load(json)).map_err(|cause| {
            Error::InvalidVocabulary(format!("its tokenizer cannot be loaded: {cause}"))
        })
    }

    fn load(json: &str) -> tokenizers::Result<Self> {
        let mut library: tokenizers::Tokenizer = serde_json::from_str(json)?;
        let mut model = library.get_model().clone();
        // Its cache is never freed, and ours comes first.
        model.resize_cache(0);
        if let ModelWrapper::BPE(bpe) = &mut model {
            bpe.dropout = None;
            // An empty affix changes nothing, and costs a new string for every letter.
            bpe.continuing_subword_prefix.take_if(|prefix| prefix.is_empty());
            bpe.end_of_word_suffix.take_if(|suffix| suffix.is_empty());
        }
        if let ModelWrapper::WordPiece(pieces) = &model
            && pieces.max_input_chars_per_word > LONGEST_WORDPIECE_WORD
        {
            Err(format!(
                "its WordPiece takes words of over {LONGEST_WORDPIECE_WORD} characters, in cubic \
                 time; if it is an export of lengthmax, use it unedited"
            ))?;
        }
        library.with_model(model);

        let mut names = library.get_model().get_vocab().into_iter().collect::<Vec<_>>();
        let added = AddedTokens::new(&library)?;
        names.extend(added.all().map(|(id, token)| (token.content.clone(), id)));
        let vocab_size = names.iter().map(|&(_, id)| id as usize + 1).max().unwrap_or(0);
        if !(1..=MAX_VOCAB_SIZE).contains(&vocab_size) {
            Err(format!("it has {vocab_size} ids, and must have 1 to {MAX_VOCAB_SIZE}"))?;
        }
        Ok(Self {
            json: RawValue::from_string(json.to_owned())?.into(),
            decoder: Decoder::new(&library, &names, vocab_size)?,
            ends: ends(&library, vocab_size)?,
            fast_path: ByteLevel::recognise(&library, json, vocab_size)
                .map(|found| FastPath::ByteLevel(found.into()))
                .or_else(|| Prefix::recognise(&library, &added).map(FastPath::Metaspace)),
            word_starts: WordStarts::new(library.get_model(), &names),
            word_caches: WordCaches::default(),
            phrases: None,
            added: added.into(),
            library: library.into(),
        })
    }

    pub fn name_of(&self, id: u32) -> Option<String> {
        if (self.base_size()..self.decoder.tokens.count()).contains(&(id as usize)) {
            return Some(letters_of(self.decoder.tokens.get(id)));
        }
        self.decoder.name_of(&self.library, id)
    }

    /// The number of the model's own ids.
    pub fn base_size(&self) -> usize {
        self.phrases.as_ref().map_or(self.decoder.tokens.count(), |it| it.first_id as usize)
    }

    /// The same steps, with `phrases` in place of any that it has.
    pub fn with(&self, phrases: Option<Phrases>) -> Result<Self> {
        let texts = phrases.as_ref().map_or(&[][..], |phrases| &phrases.texts);
        Ok(Self {
            json: self.json.clone(),
            library: self.library.clone(),
            added: self.added.clone(),
            decoder: self.decoder.followed_by(self.base_size(), texts)?,
            ends: self.ends.clone(),
            fast_path: self.fast_path.clone(),
            word_starts: self.word_starts.clone(),
            word_caches: WordCaches::default(),
            phrases,
        })
    }
}

/// The ids that the post-processor puts before and after a text.
fn ends(
    library: &tokenizers::Tokenizer,
    vocab_size: usize,
) -> tokenizers::Result<(Vec<u32>, Vec<u32>)> {
    const TEXT: u32 = u32::MAX;
    let Some(processor) = library.get_post_processor() else { return Ok(Default::default()) };
    let text = Encoding::from_tokens(vec![Token::new(TEXT, "a".into(), (0, 1))], 0);
    let processed = processor.process(text, None, true)?;
    let are_known = |ids: &[u32]| ids.iter().all(|&id| (id as usize) < vocab_size);
    match processed.get_ids().split(|&id| id == TEXT).collect::<Vec<_>>()[..] {
        [before, after] if are_known(before) && are_known(after) => {
            Ok((before.into(), after.into()))
        }
        _ => Err("its post-processor must keep the text once, and add only known ids".into()),
    }
}

/// The library panics at some files, and at texts on which a regex backtracks too long.
pub fn guarded<T>(work: impl FnOnce() -> tokenizers::Result<T>) -> tokenizers::Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err("the tokenizers library gave up on it".into()))
}

pub fn failed(action: &str, cause: impl Display) -> Error {
    Error::InvalidSetting(format!("the model's tokenizer cannot {action}: {cause}"))
}
