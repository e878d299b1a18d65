//! Which tokenizers can take phrases, and which strings can be one.
//!
//! The conditions are those under which a stock `tokenizer.json` can do the same: it looks for
//! phrases with the regex that splits words, and then finds each one whole in its BPE's vocabulary.

use std::collections::HashSet;

use lengthmax_core::background::giving_way;
use lengthmax_core::train::{Base, Word};
use lengthmax_core::{Error, MAX_TOKEN_BYTES, MAX_VOCAB_SIZE, Result};
use tokenizers::PreTokenizerWrapper::{self, ByteLevel};
use tokenizers::pre_tokenizers::split::{Split, SplitPattern};
use tokenizers::{
    DecoderWrapper, Model, ModelWrapper, PreTokenizedString, PreTokenizer, SplitDelimiterBehavior,
};

use super::decoders::letters_of;
use super::encoder::splits;
use super::models::phrases::{Parts, Phrases};
use super::pipeline::{Pipeline, failed, guarded};
use super::pre_tokenizers::byte_level::pre_tokenizer_steps;
use super::tokens::Tokens;
use crate::backend::{EncodeContext, PhraseBase};

impl Pipeline {
    /// The same tokenizer with `texts` as its only phrases.
    pub fn extended(&self, texts: &[String]) -> Result<Self> {
        let base = self.with(None)?;
        if texts.is_empty() {
            return Ok(base);
        }
        base.steps_before_words()?;
        if base.base_size() + texts.len() > MAX_VOCAB_SIZE {
            Err(Error::InvalidVocabulary(format!("it would have over {MAX_VOCAB_SIZE} ids")))?;
        }
        let mut seen = HashSet::new();
        let parts = giving_way(texts).map(|text| {
            let parts = if seen.insert(text) { base.parts(text) } else { Err("occurs twice") };
            parts.map_err(|fault| {
                let shown: String = text.chars().take(80).collect();
                Error::InvalidVocabulary(format!("the phrase {shown:?} {fault}"))
            })
        });
        let parts = parts.collect::<Result<Vec<_>>>()?;
        self.with(Some(Phrases::new(base.base_size() as u32, &parts)))
    }

    /// The pre-tokenizer's steps before the regex that splits words; no phrase reaches across their
    /// cuts. Fails, saying why, if this tokenizer cannot take phrases.
    pub fn steps_before_words(&self) -> Result<&[PreTokenizerWrapper]> {
        let steps = pre_tokenizer_steps(&self.library);
        let fault = match (self.library.get_model(), steps) {
            (ModelWrapper::Unigram(_), _) => "it is a Unigram model",
            (ModelWrapper::WordPiece(_), _) => "it is a WordPiece model",
            (ModelWrapper::WordLevel(_), _) => "it is a WordLevel model",
            _ if !steps.iter().any(|step| matches!(step, ByteLevel(_))) => {
                "its BPE is of characters, as SentencePiece's is"
            }
            (ModelWrapper::BPE(bpe), _)
                if bpe.continuing_subword_prefix.is_some() || bpe.end_of_word_suffix.is_some() =>
            {
                "its BPE marks the starts or the ends of words"
            }
            _ if !matches!(self.library.get_decoder(), Some(DecoderWrapper::ByteLevel(_))) => {
                "its decoder is not ByteLevel"
            }
            _ if steps.iter().any(is_exported_with_phrases) => {
                "it is an export with phrases, edited or without its tokenizer_config.json"
            }
            _ => match before_word_regex(steps) {
                Some(before) if is_left_whole(before, " a b") => return Ok(before),
                _ => "its pre-tokenizer does not find words with one regex, right before ByteLevel",
            },
        };
        Err(Error::InvalidSetting(format!(
            "phrases need a byte-level BPE tokenizer, and this one cannot take them: {fault}"
        )))
    }

    /// The ids and the words of `text`, in which every added token counts.
    fn ids_and_words(&self, text: &str) -> Result<(Vec<u32>, Vec<Word>)> {
        let mut tokens = Tokens::with_words();
        self.encode(text, &EncodeContext::new(&self.added.every_special), &mut tokens)?;
        Ok((tokens.ids, tokens.words.unwrap_or_default()))
    }

    /// The words that `text` falls into standing alone, or why it cannot be a phrase.
    fn parts(&self, text: &str) -> Result<Parts, &'static str> {
        if text.len() > MAX_TOKEN_BYTES {
            return Err("is longer than a token may be");
        }
        let (ids, words) = self.ids_and_words(text).map_err(|_| "cannot be encoded")?;
        let mut rest = &ids[..];
        let parts = words
            .into_iter()
            .map(|word| Some((word.text?, rest.split_off(..word.tokens)?.to_vec())));
        let parts = parts.collect::<Option<Parts>>();
        let parts = parts.ok_or("holds an added token, or a byte that the model lacks")?;
        if ids.len() < 2 || self.library.token_to_id(&letters_of(text.as_bytes())).is_some() {
            Err("is empty, or one of the model's own tokens")
        } else if !self.decoder.tokens.spell(&ids, text.as_bytes()) {
            Err("is not as the model's tokenizer would normalize it")
        } else if !self.steps_before_words().is_ok_and(|steps| is_left_whole(steps, text)) {
            Err("is cut by the model's pre-tokenizer before that looks for words")
        } else {
            Ok(parts)
        }
    }
}

impl Base for Pipeline {
    fn words(&self, text: &str) -> Result<Vec<Word>> {
        Ok(self.ids_and_words(text)?.1)
    }

    fn words_of_phrase(&self, text: &str) -> Option<Vec<Word>> {
        let word = |(text, ids): (String, Vec<u32>)| Word { text: Some(text), tokens: ids.len() };
        Some(self.parts(text).ok()?.into_iter().map(word).collect())
    }
}

impl PhraseBase for Pipeline {
    fn unreachable_tokens(&self) -> Result<Vec<Vec<String>>> {
        let (model, steps) = (self.library.get_model(), pre_tokenizer_steps(&self.library));
        let is_word = |id: u32, name: &str| {
            let text = str::from_utf8(self.decoder.tokens.get(id)).unwrap_or_default();
            // Some pre-tokenizers put a space before the first word, so it is tried later on too.
            ["", "a", "1"].iter().any(|before| {
                let words = pre_tokenized(steps, &format!("{before}{text}"));
                words.is_ok_and(|words| splits(&words).any(|(word, _)| word == name))
            })
        };
        let mut unreachable = Vec::new();
        for (id, name) in
            (0..self.base_size() as u32).filter_map(|id| Some((id, self.name_of(id)?)))
        {
            let tokens = guarded(|| model.tokenize(&name));
            let tokens = tokens.map_err(|cause| failed("encode its own tokens", cause))?;
            if tokens.len() > 1 && is_word(id, &name) {
                unreachable.push(tokens.into_iter().map(|token| token.value).collect());
            }
        }
        Ok(unreachable)
    }
}

fn before_word_regex(steps: &[PreTokenizerWrapper]) -> Option<&[PreTokenizerWrapper]> {
    match steps {
        [before @ .., ByteLevel(last)] if last.use_regex => Some(before),
        [before @ .., PreTokenizerWrapper::Split(words), ByteLevel(last)] => {
            (keeps_matches_apart(words) && !last.add_prefix_space).then_some(before)
        }
        _ => None,
    }
}

fn is_exported_with_phrases(step: &PreTokenizerWrapper) -> bool {
    matches!(step, PreTokenizerWrapper::Split(Split { pattern: SplitPattern::Regex(regex), .. })
        if regex.starts_with("(?<word>"))
}

/// Whether each match of the step's regex becomes a word.
fn keeps_matches_apart(step: &Split) -> bool {
    use SplitDelimiterBehavior::{Isolated, Removed};
    matches!(step.pattern, SplitPattern::Regex(_))
        && matches!((step.behavior, step.invert), (Isolated, _) | (Removed, true))
}

fn is_left_whole(steps: &[PreTokenizerWrapper], text: &str) -> bool {
    pre_tokenized(steps, text).is_ok_and(|words| splits(&words).map(|it| it.0).eq([text]))
}

fn pre_tokenized(
    steps: &[PreTokenizerWrapper],
    text: &str,
) -> tokenizers::Result<PreTokenizedString> {
    let mut words = PreTokenizedString::from(text);
    guarded(|| steps.iter().try_for_each(|step| step.pre_tokenize(&mut words)))?;
    Ok(words)
}
