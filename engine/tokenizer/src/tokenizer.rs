//! The facade: one type for every kind of vocabulary.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use lengthmax_core::format::{check_header, check_id, without_byte_order_mark};
use lengthmax_core::{
    Batch, CompiledSpecials, Error, InstructionSet, Result, Segment, TokenBytes, Vocabulary,
};
use lengthmax_template::{self as template, Chat, Limits, Template};

use crate::backend::{
    Backend, EncodeContext, Kind, PhraseBase, TokenHealing, Tokenized, WorstCase,
};
use crate::chat::{Rendered, Templates};
use crate::format::{Config, File, VERSION_WITH_CONFIG};
use crate::huggingface::Pipeline;
use crate::length_max::LengthMax;
use crate::specials::{Allowed, SpecialOptions, SpecialTokens};
use crate::turn_cache::TurnCache;

/// A vocabulary of either [`Kind`], with its chat templates. It is immutable, so that the library
/// and the listener can share one between their threads.
///
/// A [`Detokenizer`](crate::Detokenizer) turns its ids back into text. The [crate's
/// documentation](crate) has examples.
pub struct Tokenizer {
    id: String,
    pub(crate) backend: Arc<dyn Backend>,
    config: Option<Config>,
    specials: SpecialTokens,
    templates: Templates,
    /// How a rendered chat is encoded: every special token is allowed, and none is added.
    chat_specials: CompiledSpecials,
}

/// Making, loading and saving one.
impl Tokenizer {
    /// Compiles a Length-MAX vocabulary.
    pub fn from_vocabulary(vocabulary: Vocabulary) -> Result<Self> {
        Self::new(Arc::new(LengthMax::new(vocabulary)?), None)
    }

    /// Loads a model's own tokenizer. `pipeline` is the content of its `tokenizer.json`.
    pub fn from_huggingface(pipeline: &str, config: Config) -> Result<Self> {
        Self::new(Arc::new(Pipeline::new(pipeline)?), Some(config))
    }

    /// Reads a vocabulary file of any version, and checks it against the id that it states.
    pub fn from_json(json: &[u8]) -> Result<Self> {
        let json = without_byte_order_mark(json);
        // The core's reader is tried first, so that a file older than version 3 is parsed only
        // once. A newer one fails there at its first lines.
        match Vocabulary::from_json(json) {
            Ok(vocabulary) => Self::from_vocabulary(vocabulary),
            Err(Error::DamagedFile(_)) if check_header(json)? >= VERSION_WITH_CONFIG => {
                Self::from_file(File::from_json(json)?)
            }
            Err(error) => Err(error),
        }
    }

    /// The vocabulary's file, in the oldest version of the format that can hold it.
    pub fn to_json(&self) -> Vec<u8> {
        self.backend.to_json(&self.id, self.config())
    }

    /// Another vocabulary with the same tokens.
    pub fn with_config(&self, config: Config) -> Result<Self> {
        Self::new(self.backend.clone(), Some(config))
    }

    /// Another vocabulary with the same tokens, and with `source` as its only chat template.
    /// `named_tokens` are added to those that it has.
    pub fn with_chat_template(
        &self,
        source: String,
        named_tokens: BTreeMap<String, String>,
    ) -> Result<Self> {
        Template::new(&source).map_err(|error| Error::InvalidVocabulary(error.to_string()))?;
        let mut config = self.config.clone().unwrap_or_default();
        config.chat_templates = [("default".into(), source)].into();
        config.named_tokens.extend(named_tokens);
        self.with_config(config)
    }

    /// The same model's tokenizer with `phrases`, each a run of its words, in place of any that it
    /// has. Fails, saying why, if it cannot take them.
    pub fn with_phrases(&self, phrases: &[String]) -> Result<Self> {
        Self::new(self.backend.with_phrases(phrases)?, self.config.clone())
    }

    fn from_file(file: File) -> Result<Self> {
        let mut backend: Arc<dyn Backend> = match file.tokenizer {
            Some(pipeline) => Arc::new(Pipeline::new(pipeline.get())?),
            None => {
                let (learned, rule) =
                    (file.tokens.iter().map(|it| it.as_bytes()), file.rule.parse()?);
                Arc::new(LengthMax::new(Vocabulary::from_lists(
                    learned,
                    &file.special_tokens,
                    rule,
                )?)?)
            }
        };
        if !file.phrases.is_empty() {
            backend = backend.with_phrases(&file.phrases)?;
        }
        let tokenizer = Self::new(backend, Some(file.config))?;
        check_id(tokenizer.id(), &file.id)?;
        Ok(tokenizer)
    }

    fn new(backend: Arc<dyn Backend>, config: Option<Config>) -> Result<Self> {
        let specials = SpecialTokens::new(&*backend, config.as_ref());
        let (mut templates, mut chat_specials) = Default::default();
        if let Some(config) = &config {
            let every_special = SpecialOptions { allowed: Allowed::All, ..Default::default() };
            chat_specials = specials.compile(&*backend, &every_special)?;
            let added = backend.added_tokens().into_iter().map(|token| token.content);
            templates = Templates::new(&config.chat_templates, &specials.named, added)?;
        }
        Ok(Self {
            id: backend.id(config.as_ref()),
            backend,
            config,
            specials,
            templates,
            chat_specials,
        })
    }
}

/// What it is.
impl Tokenizer {
    /// A hash of all that decides the output.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Whether it is a Length-MAX vocabulary or a model's own tokenizer.
    pub fn kind(&self) -> Kind {
        self.backend.kind()
    }

    /// The name of its [`Rule`](lengthmax_core::Rule), or `huggingface` for a model's own.
    pub fn rule(&self) -> &'static str {
        self.backend.rule()
    }

    /// Its chat templates and the like; none for a Length-MAX vocabulary by itself.
    pub fn config(&self) -> Option<&Config> {
        self.config.as_ref()
    }

    /// Why the output may differ from that of transformers.
    pub fn caveats(&self) -> Vec<String> {
        let stored = self.config.iter().flat_map(|config| config.caveats.clone());
        stored
            .chain(self.backend.caveat().map(String::from))
            .chain(self.templates.faults())
            .collect()
    }

    /// The vector instructions in use. Fails if `LENGTHMAX_SIMD` names a set that this CPU lacks.
    pub fn instruction_set(&self) -> Result<InstructionSet> {
        self.backend.instruction_set()
    }

    /// What encoding can cost. Keep the result: finding it takes a while.
    pub fn worst_case(&self) -> WorstCase {
        self.backend.worst_case()
    }
}

/// Its tokens.
impl Tokenizer {
    /// One more than the highest id.
    #[inline]
    pub fn vocab_size(&self) -> usize {
        self.specials.is_special.len()
    }

    /// The bytes that each token adds inside a text.
    pub fn token_bytes(&self) -> &TokenBytes {
        self.backend.token_bytes()
    }

    /// How many bytes `ids` add inside a text. Fails on the first id that the vocabulary lacks.
    pub fn decoded_len(&self, ids: &[u32]) -> Result<usize> {
        self.backend.decoded_len(ids)
    }

    /// A token as its vocabulary lists it, such as `Ġthe`.
    pub fn token_name(&self, id: u32) -> Cow<'_, str> {
        self.backend.token_name(id)
    }

    /// The tokens after the bytes and the special tokens. Fails for a model's own tokenizer.
    pub fn learned_tokens(&self) -> Result<Vec<&[u8]>> {
        self.backend.learned_tokens()
    }

    /// Whether `id` is that of a special token.
    #[inline]
    pub fn is_special(&self, id: u32) -> bool {
        self.specials.is_special.get(id as usize) == Some(&true)
    }

    /// The special tokens, in the order of their ids.
    pub fn special_tokens(&self) -> impl Iterator<Item = (u32, &str)> {
        let added = self.backend.added_tokens().into_iter();
        added.filter(|token| token.is_special).map(|token| (token.id, token.content))
    }

    /// `bos_token`, `eos_token` and so on, as transformers names them.
    pub fn named_tokens(&self) -> &BTreeMap<String, String> {
        &self.specials.named
    }

    /// The token that opens a text, or else [`Self::eot_id`], as in GPT-2.
    pub fn bos_id(&self) -> Result<u32> {
        self.specials.bos_id()
    }

    /// The token that closes a text. Fails if a model's tokenizer names none.
    pub fn eot_id(&self) -> Result<u32> {
        self.specials.eot_id()
    }

    /// The token that pads a batch, or else [`Self::eot_id`].
    pub fn pad_id(&self) -> Result<u32> {
        self.specials.pad_id()
    }

    /// The phrases, in the order of their ids, which come after the model's own ids.
    pub fn phrases(&self) -> &[String] {
        self.backend.phrases()
    }

    /// `ids`, with each phrase replaced by the model's own ids for it.
    pub fn expand(&self, ids: &[u32]) -> Vec<u32> {
        self.backend.expand(ids)
    }

    /// What training and exporting phrases need. Fails, saying why, if it cannot take phrases.
    pub fn phrase_base(&self) -> Result<Arc<dyn PhraseBase>> {
        self.backend.clone().phrase_base()
    }
}

/// Encoding. A model's own tokenizer fails on a text that is not UTF-8.
impl Tokenizer {
    /// The ids of a text, with no special token recognised or added.
    pub fn encode(&self, text: &[u8]) -> Result<Vec<u32>> {
        let mut ids = Vec::new();
        self.encode_to(text, &mut ids).map(|()| ids)
    }

    /// The same, in place of whatever `ids` holds, so that a caller can reuse its memory.
    #[inline]
    pub fn encode_to(&self, text: &[u8], ids: &mut Vec<u32>) -> Result<()> {
        self.backend.encode_to(text, ids)
    }

    /// Compiles `options` for this vocabulary. Keep the result: making it can take longer than
    /// encoding a short text.
    pub fn compile_specials(&self, options: &SpecialOptions) -> Result<CompiledSpecials> {
        self.specials.compile(&*self.backend, options)
    }

    /// Encodes each input, a run of segments, into one row. A segment of ids is passed through as
    /// it is. The number of `threads` never changes the ids.
    pub fn encode_batch<'a>(
        &self,
        inputs: impl IntoIterator<Item = &'a [Segment<'a>]>,
        specials: &'a CompiledSpecials,
        threads: usize,
    ) -> Result<Batch> {
        self.backend.encode_batch(&mut inputs.into_iter(), specials, threads)
    }

    /// Encodes one input, and finds where its tokens lie in it.
    pub fn tokenize<'a>(
        &self,
        input: &[Segment<'a>],
        specials: &CompiledSpecials,
        threads: usize,
    ) -> Result<Tokenized<'a>> {
        self.backend.tokenize(input, specials, threads)
    }

    /// Stable prefixes and their completions. Fails for a model's own tokenizer.
    pub fn token_healing(&self) -> Result<&dyn TokenHealing> {
        self.backend.token_healing()
    }
}

/// Chats.
impl Tokenizer {
    /// The template for `chat`: the one that its keyword `chat_template` names, or else the one
    /// for tools if it has any, or else the default.
    pub fn template_for(&self, chat: &Chat) -> Result<&Template, template::Error> {
        self.templates.choose(chat).map(|(template, _)| template)
    }

    /// Renders `chat` with its template. With `sanitize`, it also finds the added tokens that the
    /// caller has spelled, which [`Self::encode_chat`] then encodes as plain text.
    pub fn render_chat(
        &self,
        chat: &Chat,
        sanitize: bool,
        limits: Limits,
    ) -> Result<Rendered, template::Error> {
        self.templates.render(chat, sanitize, limits)
    }

    /// The ids of a rendered chat. No token is added around it, since the template has written
    /// those that the model expects.
    pub fn encode_chat(&self, chat: &Rendered, cache: Option<&TurnCache>) -> Result<Vec<u32>> {
        let plain = chat.plain.as_deref();
        let turns = cache.map(|cache| cache.of(self.id(), plain.is_some()));
        let context =
            EncodeContext { plain, turns, ..EncodeContext::new(&self.chat_specials.allowed) };
        self.backend.encode_chat(&chat.text, &self.chat_specials, &context)
    }
}
