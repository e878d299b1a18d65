//! A model's own tokenizer as a [`Backend`].

use std::borrow::Cow;
use std::slice;
use std::sync::{Arc, OnceLock};

use lengthmax_core::{
    Batch, CompiledSpecials, Error, Extents, Result, Segment, TokenBytes, share_work,
};
use serde_json::json;

use super::pipeline::{Pipeline, failed, guarded};
use super::tokens::Tokens;
use crate::backend::{Backend, EncodeContext, Inputs, Kind, PhraseBase, Tokenized, WorstCase};
use crate::format::{Config, File, HUGGINGFACE, vocabulary_id};
use crate::specials::{AddedToken, SpecialDefaults, SpecialOptions};

/// A thread is worth starting for this much text.
const BYTES_PER_THREAD: usize = 16 << 10;

impl Backend for Pipeline {
    fn kind(&self) -> Kind {
        Kind::HuggingFace
    }

    fn rule(&self) -> &'static str {
        HUGGINGFACE
    }

    fn id(&self, config: Option<&Config>) -> String {
        let base = vocabulary_id(HUGGINGFACE, self.json.get(), config);
        match self.phrases() {
            [] => base,
            phrases => vocabulary_id("phrases", &json!([base, phrases]).to_string(), None),
        }
    }

    fn to_json(&self, id: &str, config: Option<&Config>) -> Vec<u8> {
        let mut file = File::new(id, self.rule(), config, self.phrases());
        file.tokenizer = Some(&self.json);
        file.to_json()
    }

    fn caveat(&self) -> Option<&'static str> {
        self.decoder.caveat()
    }

    fn worst_case(&self) -> WorstCase {
        // The time is that of words that are not in the cache. Encoding can take over a hundred
        // times a text's size in memory.
        WorstCase { nanoseconds_per_byte: 500, max_text_bytes: 16 << 20, compiles_finder: false }
    }

    fn token_bytes(&self) -> &TokenBytes {
        &self.decoder.tokens
    }

    fn token_name(&self, id: u32) -> Cow<'_, str> {
        self.name_of(id).unwrap_or_default().into()
    }

    fn token_id(&self, name: &str) -> Option<u32> {
        self.library.token_to_id(name)
    }

    fn special_defaults(&self) -> SpecialDefaults {
        let added = self.added.all().map(|(id, token)| AddedToken {
            id,
            content: token.content.clone(),
            special: token.special,
        });
        SpecialDefaults {
            added: added.collect(),
            named: Vec::new(),
            usual_ends: self.ends.clone(),
            for_embedding: SpecialOptions { add_special_tokens: true, ..Default::default() },
        }
    }

    fn encode_to(&self, text: &[u8], ids: &mut Vec<u32>) -> Result<()> {
        *ids = self.encode_row(&[Segment::Text(text)], &CompiledSpecials::PLAIN)?;
        Ok(())
    }

    fn encode_batch<'a>(
        &self,
        inputs: Inputs<'_, 'a>,
        specials: &'a CompiledSpecials,
        threads: usize,
    ) -> Result<Batch> {
        let inputs: Vec<_> = inputs.collect();
        let texts = inputs.iter().copied().flatten().filter_map(Segment::text);
        let bytes: usize = texts.map(<[u8]>::len).sum();
        let rows: Vec<_> = inputs.iter().map(|_| OnceLock::new()).collect();
        share_work(inputs.len(), threads.min(bytes / BYTES_PER_THREAD), |index| {
            rows[index].get_or_init(|| self.encode_row(inputs[index], specials));
        });
        let mut batch = Batch::default();
        for row in rows.into_iter().filter_map(OnceLock::into_inner) {
            batch.ids.extend(row?);
            batch.end_row();
        }
        Ok(batch)
    }

    fn tokenize<'a>(
        &self,
        input: &[Segment<'a>],
        specials: &CompiledSpecials,
        _threads: usize,
    ) -> Result<Tokenized<'a>> {
        let (mut text, mut tokens, bytes) = (Vec::new(), Tokens::with_spans(), self.token_bytes());
        for segment in input {
            match *segment {
                Segment::Text(part) => {
                    let context =
                        EncodeContext { offset: text.len(), ..EncodeContext::new(specials) };
                    self.encode(utf8(part)?, &context, &mut tokens)?;
                    text.extend_from_slice(part);
                }
                Segment::Ids(ids) => {
                    tokens.extend_spelled(ids, text.len(), bytes);
                    text.extend(bytes.decode(ids)?);
                }
            }
        }
        tokens.narrow_shared_spans(&text, bytes);
        let extents = Extents::Spans(tokens.spans.unwrap_or_default());
        Ok(Tokenized { text: text.into(), ids: tokens.ids, extents })
    }

    fn encode_chat(&self, text: &str, context: &EncodeContext) -> Result<Vec<u32>> {
        let mut tokens = Tokens::after(Vec::with_capacity(text.len() / 3));
        self.encode(text, context, &mut tokens)?;
        Ok(tokens.ids)
    }

    fn opening(&self, id: u32) -> Result<Option<String>> {
        guarded(|| self.decoder.opening(&self.library, id))
            .map_err(|cause| failed("decode the ids", cause))
    }

    fn phrases(&self) -> &[String] {
        self.phrases.as_ref().map_or(&[], |phrases| &phrases.texts)
    }

    fn with_phrases(&self, phrases: &[String]) -> Result<Arc<dyn Backend>> {
        Ok(Arc::new(self.extended(phrases)?))
    }

    fn expand(&self, ids: &[u32]) -> Vec<u32> {
        let Some(phrases) = &self.phrases else { return ids.into() };
        let parts = ids.iter().map(|id| phrases.expansion(*id).unwrap_or(slice::from_ref(id)));
        parts.flatten().copied().collect()
    }

    fn phrase_base(self: Arc<Self>) -> Result<Arc<dyn PhraseBase>> {
        self.steps_before_words()?;
        Ok(if self.phrases.is_some() { Arc::new(self.with(None)?) } else { self })
    }
}

impl Pipeline {
    fn encode_row(&self, input: &[Segment], specials: &CompiledSpecials) -> Result<Vec<u32>> {
        let mut tokens = Tokens::after(specials.before.clone());
        for segment in input {
            match *segment {
                Segment::Text(text) => {
                    // All that matters of the offset here is whether anything came before.
                    let offset = tokens.ids.len() - specials.before.len();
                    let context = EncodeContext { offset, ..EncodeContext::new(specials) };
                    self.encode(utf8(text)?, &context, &mut tokens)?;
                }
                Segment::Ids(ids) => tokens.ids.extend_from_slice(ids),
            }
        }
        tokens.ids.extend_from_slice(&specials.after);
        Ok(tokens.ids)
    }
}

fn utf8(text: &[u8]) -> Result<&str> {
    simdutf8::compat::from_utf8(text).map_err(|error| {
        Error::InvalidSetting(format!(
            "a model's own tokenizer takes only text, and this is not UTF-8 at byte {}",
            error.valid_up_to()
        ))
    })
}
