//! The facade: one type for every kind of vocabulary.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use lengthmax_core::format::{check_header, check_id};
use lengthmax_core::{
    Batch, CompiledSpecials, Encoder, Error, InstructionSet, Result, Segment, TokenBytes,
    Vocabulary,
};
use lengthmax_template::{self as template, Chat, Limits, Template};

use crate::backend::{Backend, EncodeContext, Kind, PhraseBase, Tokenized, WorstCase};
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
    /// The ids sorted by their tokens' bytes, so that those with a given prefix are one range.
    sorted_ids: OnceLock<Vec<u32>>,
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
                let learned = file.tokens.iter().map(|token| token.as_bytes());
                let vocabulary =
                    Vocabulary::from_lists(learned, &file.special_tokens, file.rule.parse()?)?;
                Arc::new(LengthMax::new(vocabulary)?)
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
        let Config { chat_templates, named_tokens, .. } = config.clone().unwrap_or_default();
        let id_of = |name: &str| backend.token_id(name);
        let specials = SpecialTokens::new(backend.special_defaults(), named_tokens, id_of);
        let (mut templates, mut chat_specials) = Default::default();
        if !chat_templates.is_empty() {
            let every_special = SpecialOptions { allowed: Allowed::All, ..Default::default() };
            chat_specials = backend.compile_finder(specials.resolve(&every_special)?)?;
            templates = Templates::new(&chat_templates, &specials)?;
        }
        let (id, sorted_ids) = (backend.id(config.as_ref()), OnceLock::new());
        Ok(Self { id, backend, config, specials, templates, chat_specials, sorted_ids })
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
    pub fn vocab_size(&self) -> usize {
        self.token_bytes().count()
    }

    /// The bytes that each token adds inside a text.
    pub fn token_bytes(&self) -> &TokenBytes {
        self.backend.token_bytes()
    }

    /// A token as its vocabulary lists it, such as `Ġthe`.
    pub fn token_name(&self, id: u32) -> Cow<'_, str> {
        self.backend.token_name(id)
    }

    /// The tokens after the bytes and the special tokens. Fails for a model's own tokenizer.
    pub fn learned_tokens(&self) -> Result<Vec<&[u8]>> {
        self.backend.learned_tokens()
    }

    /// Its special tokens, and their roles.
    pub fn specials(&self) -> &SpecialTokens {
        &self.specials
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
        self.backend.compile_finder(self.specials.resolve(options)?)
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

    /// The encoder that finds stable prefixes and partial matches. Fails for a model's own
    /// tokenizer.
    pub fn prefix_encoder(&self) -> Result<&Encoder> {
        self.backend.prefix_encoder()
    }

    /// The ids, in order, of the tokens that start with `rest`; none if that is empty. A special
    /// token is among them only if it is in `allowed`, which must be sorted.
    pub fn completions(&self, rest: &[u8], allowed: &[u32]) -> Vec<u32> {
        if rest.is_empty() {
            return Vec::new();
        }
        let tokens = self.token_bytes();
        let sorted = self.sorted_ids.get().unwrap_or_else(|| {
            // Sorted outside the lock, which a fork in the meantime would leave held for ever.
            let mut ids: Vec<u32> = (0..tokens.count() as u32).collect();
            ids.sort_unstable_by_key(|&id| tokens.get(id));
            self.sorted_ids.get_or_init(|| ids)
        });
        let onwards = &sorted[sorted.partition_point(|&id| tokens.get(id) < rest)..];
        let count = onwards.partition_point(|&id| tokens.get(id).starts_with(rest));
        let mut ids = onwards[..count].to_vec();
        ids.retain(|id| !self.specials.contains(*id) || allowed.binary_search(id).is_ok());
        ids.sort_unstable();
        ids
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
        let context = EncodeContext { plain, turns, ..EncodeContext::new(&self.chat_specials) };
        self.backend.encode_chat(&chat.text, &context)
    }
}
