//! A model's own tokenizer as a [`Backend`].

use std::borrow::Cow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::{slice, thread};

use lengthmax_core::background::giving_way;
use lengthmax_core::{
    Batch, CompiledSpecials, Error, Extents, InstructionSet, Result, Segment, TokenBytes,
};
use serde_json::json;

use super::pipeline::{Pipeline, failed, guarded};
use super::tokens::Tokens;
use crate::backend::{
    AddedToken, Backend, EncodeContext, Inputs, Kind, PhraseBase, TokenHealing, Tokenized,
    WorstCase,
};
use crate::format::{Config, File, HUGGINGFACE, vocabulary_id};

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

    fn instruction_set(&self) -> Result<InstructionSet> {
        InstructionSet::configured()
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
        self.id_of(name)
    }

    fn added_tokens(&self) -> Vec<AddedToken<'_>> {
        let tokens = self.added.all();
        tokens
            .map(|(id, it)| AddedToken { id, content: &it.content, is_special: it.special })
            .collect()
    }

    fn learned_tokens(&self) -> Result<Vec<&[u8]>> {
        Err(needs_length_max("a list of learned tokens"))
    }

    fn named_tokens(&self) -> Vec<(&str, &str)> {
        Vec::new()
    }

    fn usual_ends(&self) -> (Vec<u32>, Vec<u32>) {
        self.ends.clone()
    }

    fn compile_finder(&self, specials: CompiledSpecials) -> Result<CompiledSpecials> {
        Ok(specials) // One finder serves every choice of special tokens.
    }

    fn encode_to(&self, text: &[u8], ids: &mut Vec<u32>) -> Result<()> {
        *ids = self.encode_row(&[Segment::Text(text)], &CompiledSpecials::PLAIN)?;
        Ok(())
    }

    /// Threads live for one call, which leaves no pool to hang after a `fork`.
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
        let taken = AtomicUsize::new(0);
        let work = || {
            loop {
                let index = taken.fetch_add(1, Ordering::Relaxed);
                let Some(input) = inputs.get(index) else { break };
                rows[index].get_or_init(|| self.encode_row(input, specials));
            }
        };
        thread::scope(|scope| {
            for _ in 1..threads.min(inputs.len()).min(bytes / BYTES_PER_THREAD) {
                // If the system refuses a thread, the others do its share.
                let _ = thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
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
                    let context = EncodeContext::new(&specials.allowed);
                    let context = EncodeContext { offset: text.len(), ..context };
                    self.encode(utf8(part)?, &context, &mut tokens)?;
                    text.extend_from_slice(part);
                }
                Segment::Ids(ids) => {
                    bytes.check(ids)?;
                    tokens.extend_spelled(ids, text.len(), bytes);
                    giving_way(ids).for_each(|&id| text.extend_from_slice(bytes.get(id)));
                }
            }
        }
        tokens.narrow_shared_spans(&text, bytes);
        let extents = Extents::Spans(tokens.spans.unwrap_or_default());
        Ok(Tokenized { text: text.into(), ids: tokens.ids, extents })
    }

    fn encode_chat(
        &self,
        text: &str,
        _every_special: &CompiledSpecials,
        context: &EncodeContext,
    ) -> Result<Vec<u32>> {
        let mut tokens = Tokens::after(Vec::with_capacity(text.len() / 3));
        self.encode(text, context, &mut tokens)?;
        Ok(tokens.ids)
    }

    fn token_healing(&self) -> Result<&dyn TokenHealing> {
        Err(needs_length_max("a stable prefix"))
    }

    fn opening(&self, id: u32) -> Result<Option<String>> {
        guarded(|| self.decoder.opening(&self.library, id))
            .map_err(|cause| failed("decode the ids", cause))
    }

    fn decoded_len(&self, ids: &[u32]) -> Result<usize> {
        let tokens = self.token_bytes();
        tokens.check(ids)?;
        Ok(ids.iter().map(|&id| tokens.get(id).len()).sum())
    }

    fn decode_into(&self, ids: &[u32], mut text: &mut [u8]) -> Result<()> {
        let tokens = self.token_bytes();
        let copied = giving_way(ids).map(|&id| tokens.get(id)).try_for_each(|token| {
            text.split_off_mut(..token.len()).map(|target| target.copy_from_slice(token))
        });
        copied.filter(|()| text.is_empty()).ok_or(Error::WrongLength)
    }

    fn with_decoded(&self, ids: &[u32], read: &mut dyn FnMut(&[u8])) -> Result<()> {
        let mut text = vec![0; self.decoded_len(ids)?];
        self.decode_into(ids, &mut text).map(|()| read(&text))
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
                    let context = EncodeContext { offset, ..EncodeContext::new(&specials.allowed) };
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

fn needs_length_max(feature: &str) -> Error {
    Error::InvalidSetting(format!(
        "{feature} needs a Length-MAX vocabulary, and this is a model's own tokenizer"
    ))
}
