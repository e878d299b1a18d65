//! All that depends on the kind of vocabulary: one trait, which `length_max` and `huggingface`
//! implement.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use lengthmax_core::train::Base;
use lengthmax_core::{
    Batch, CompiledSpecials, Encoder, Error, Extents, InstructionSet, Result, Segment, TokenBytes,
};

use crate::format::Config;
use crate::specials::SpecialDefaults;
use crate::turn_cache::Turns;

/// What splits the text for a [`Tokenizer`](crate::Tokenizer).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A Length-MAX vocabulary, whose tokens spell any bytes exactly.
    LengthMax,
    /// A model's own tokenizer, with phrases or without. It takes only UTF-8, and may normalize it.
    HuggingFace,
}

impl Kind {
    /// `lengthmax` or `huggingface`.
    pub fn name(self) -> &'static str {
        match self {
            Self::LengthMax => "lengthmax",
            Self::HuggingFace => "huggingface",
        }
    }
}

/// One kind of vocabulary. A method that has no comment is described by its namesake in
/// `Tokenizer`. Methods take whole texts, so hot loops make no dynamic call. Those with a default
/// are for what only some kinds have.
pub trait Backend: Send + Sync {
    fn kind(&self) -> Kind;
    fn rule(&self) -> &'static str;
    fn id(&self, config: Option<&Config>) -> String;
    fn to_json(&self, id: &str, config: Option<&Config>) -> Vec<u8>;
    fn worst_case(&self) -> WorstCase;

    fn token_bytes(&self) -> &TokenBytes;
    fn token_name(&self, id: u32) -> Cow<'_, str>;
    /// The id of a token that a role such as `eos_token` may name.
    fn token_id(&self, name: &str) -> Option<u32>;
    /// Its special tokens, before a `Config` has named any.
    fn special_defaults(&self) -> SpecialDefaults;

    fn encode_to(&self, text: &[u8], ids: &mut Vec<u32>) -> Result<()>;
    fn encode_batch<'a>(
        &self,
        inputs: Inputs<'_, 'a>,
        specials: &'a CompiledSpecials,
        threads: usize,
    ) -> Result<Batch>;
    fn tokenize<'a>(
        &self,
        input: &[Segment<'a>],
        specials: &CompiledSpecials,
        threads: usize,
    ) -> Result<Tokenized<'a>>;
    fn encode_chat(&self, text: &str, context: &EncodeContext) -> Result<Vec<u32>>;

    /// Adds to `specials` whatever it needs to find the allowed ones in a text.
    fn compile_finder(&self, specials: CompiledSpecials) -> Result<CompiledSpecials> {
        Ok(specials)
    }

    /// What a text's first token is decoded to; none if that is the same as anywhere else.
    fn opening(&self, _id: u32) -> Result<Option<String>> {
        Ok(None)
    }

    /// Why its decoded text may differ from that of transformers.
    fn caveat(&self) -> Option<&'static str> {
        None
    }

    fn instruction_set(&self) -> Result<InstructionSet> {
        InstructionSet::configured()
    }

    fn learned_tokens(&self) -> Result<Vec<&[u8]>> {
        Err(needs_length_max("a list of learned tokens"))
    }

    fn prefix_encoder(&self) -> Result<&Encoder> {
        Err(needs_length_max("a stable prefix"))
    }

    fn phrases(&self) -> &[String] {
        &[]
    }

    fn expand(&self, ids: &[u32]) -> Vec<u32> {
        ids.into()
    }

    fn with_phrases(&self, _phrases: &[String]) -> Result<Arc<dyn Backend>> {
        Err(takes_no_phrases())
    }

    fn phrase_base(self: Arc<Self>) -> Result<Arc<dyn PhraseBase>> {
        Err(takes_no_phrases())
    }
}

fn needs_length_max(feature: &str) -> Error {
    Error::InvalidSetting(format!(
        "{feature} needs a Length-MAX vocabulary, and this is a model's own tokenizer"
    ))
}

fn takes_no_phrases() -> Error {
    Error::InvalidSetting(
        "phrases go on top of a model's own tokenizer, and this is a Length-MAX vocabulary".into(),
    )
}

/// A model's own tokenizer that can take phrases, and has none.
pub trait PhraseBase: Base {
    /// Finds the tokens that can be a whole word, but that the BPE splits when it is given that
    /// word. Returns, for each, the names of the tokens that it is split into. An export that looks
    /// up whole words must cut such words first.
    fn unreachable_tokens(&self) -> Result<Vec<Vec<String>>>;
}

/// The inputs of a batch, each a run of segments.
pub type Inputs<'iter, 'a> = &'iter mut dyn Iterator<Item = &'a [Segment<'a>]>;

/// An input with its tokens, without the special tokens that are added around it.
pub struct Tokenized<'a> {
    /// The input as one text, in which a segment of ids counts as the bytes that they spell.
    pub text: Cow<'a, [u8]>,
    /// The tokens of `text`.
    pub ids: Vec<u32>,
    /// Where each lies in `text`. An [`Alignment`](lengthmax_core::Alignment) is made of these.
    pub extents: Extents,
}

/// What encoding can cost with one vocabulary, for a server that must know beforehand.
#[derive(Clone, Copy, Debug)]
pub struct WorstCase {
    /// The time that a slow core takes for a byte of the hardest text.
    pub nanoseconds_per_byte: usize,
    /// The longest text whose encoding takes a reasonable amount of memory.
    pub max_text_bytes: usize,
    /// Whether each choice of allowed special tokens compiles a finder, and adds a search.
    pub compiles_finder: bool,
}

/// What decides the ids of one text, besides the text itself.
#[derive(Clone, Copy)]
pub struct EncodeContext<'a> {
    /// The special tokens that it may spell. The ids that go around an input are not added.
    pub specials: &'a CompiledSpecials,
    /// Where it starts in its input. Some tokenizers put a space before the start of an input.
    pub offset: usize,
    /// For a sanitized chat: the places, in order, where no added token is recognised.
    pub plain: Option<&'a [Range<usize>]>,
    /// For a chat: the turns whose ids are already known.
    pub turns: Option<Turns<'a>>,
}

impl<'a> EncodeContext<'a> {
    pub fn new(specials: &'a CompiledSpecials) -> Self {
        Self { specials, offset: 0, plain: None, turns: None }
    }

    pub fn touches_plain(&self, range: &Range<usize>) -> bool {
        let plain = self.plain.unwrap_or_default();
        let next = plain.partition_point(|place| place.end <= range.start);
        plain.get(next).is_some_and(|place| place.start < range.end)
    }
}
