//! All that depends on the kind of vocabulary: one trait, which `length_max` and `huggingface`
//! implement.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use lengthmax_core::train::Base;
use lengthmax_core::{
    Batch, CompiledSpecials, Extents, InstructionSet, Result, Segment, StablePrefix, TokenBytes,
};

use crate::format::Config;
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
/// `Tokenizer`. Methods take whole texts and lists of ids, so hot loops make no dynamic call.
pub trait Backend: Send + Sync {
    // What it is.
    fn kind(&self) -> Kind;
    fn rule(&self) -> &'static str;
    fn id(&self, config: Option<&Config>) -> String;
    fn to_json(&self, id: &str, config: Option<&Config>) -> Vec<u8>;
    fn instruction_set(&self) -> Result<InstructionSet>;
    /// Why its decoded text may differ from that of transformers.
    fn caveat(&self) -> Option<&'static str>;
    fn worst_case(&self) -> WorstCase;

    // Its tokens.
    fn token_bytes(&self) -> &TokenBytes;
    fn token_name(&self, id: u32) -> Cow<'_, str>;
    /// The id of a token that a role such as `eos_token` may name.
    fn token_id(&self, name: &str) -> Option<u32>;
    /// In the order of their ids.
    fn added_tokens(&self) -> Vec<AddedToken<'_>>;
    fn learned_tokens(&self) -> Result<Vec<&[u8]>>;
    /// Each role, such as `eos_token`, with its token unless a `Config` names another.
    fn named_tokens(&self) -> Vec<(&str, &str)>;
    /// What `add_special_tokens` puts before and after a text.
    fn usual_ends(&self) -> (Vec<u32>, Vec<u32>);

    // Encoding.
    /// Adds to `specials` whatever it needs to find the allowed ones in a text.
    fn compile_finder(&self, specials: CompiledSpecials) -> Result<CompiledSpecials>;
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
    fn encode_chat(
        &self,
        text: &str,
        every_special: &CompiledSpecials,
        context: &EncodeContext,
    ) -> Result<Vec<u32>>;
    fn token_healing(&self) -> Result<&dyn TokenHealing>;

    // Decoding. All but `opening` treat their ids as lying inside a text.
    /// What a text's first token is decoded to; none if that is the same as anywhere else.
    fn opening(&self, id: u32) -> Result<Option<String>>;
    fn decoded_len(&self, ids: &[u32]) -> Result<usize>;
    /// Fills `text`, which must be `decoded_len(ids)` long.
    fn decode_into(&self, ids: &[u32], text: &mut [u8]) -> Result<()>;
    /// Calls `read` with the bytes of a few ids.
    fn with_decoded(&self, ids: &[u32], read: &mut dyn FnMut(&[u8])) -> Result<()>;

    // Phrases.
    fn phrases(&self) -> &[String];
    fn with_phrases(&self, phrases: &[String]) -> Result<Arc<dyn Backend>>;
    fn expand(&self, ids: &[u32]) -> Vec<u32>;
    fn phrase_base(self: Arc<Self>) -> Result<Arc<dyn PhraseBase>>;
}

/// What a vocabulary can say of a prompt that will be continued.
pub trait TokenHealing: Sync {
    /// Encodes `text`, adding no ids at its ends, and finds how many no continuation could change.
    fn stable_prefix(
        &self,
        text: &[u8],
        specials: &CompiledSpecials,
        threads: usize,
    ) -> StablePrefix;

    /// The ids, in order, of the tokens that start with `rest`; none if that is empty. A special
    /// token is among them only if it is in `allowed`, which must be sorted.
    fn completions(&self, rest: &[u8], allowed: &[u32]) -> Vec<u32>;

    /// The ids of the tokens that `rest` starts with, shortest first.
    fn partial_matches(&self, rest: &[u8]) -> Vec<u32>;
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

/// A token that is found in a text by its spelling, before the rest is split.
pub struct AddedToken<'a> {
    pub id: u32,
    pub content: &'a str,
    pub is_special: bool,
}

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
    /// The special tokens that it may spell, sorted.
    pub allowed: &'a [u32],
    /// Where it starts in its input. Some tokenizers put a space before the start of an input.
    pub offset: usize,
    /// For a sanitized chat: the places, in order, where no added token is recognised.
    pub plain: Option<&'a [Range<usize>]>,
    /// For a chat: the turns whose ids are already known.
    pub turns: Option<Turns<'a>>,
}

impl<'a> EncodeContext<'a> {
    pub fn new(allowed: &'a [u32]) -> Self {
        Self { allowed, offset: 0, plain: None, turns: None }
    }

    pub fn touches_plain(&self, range: &Range<usize>) -> bool {
        let plain = self.plain.unwrap_or_default();
        let next = plain.partition_point(|place| place.end <= range.start);
        plain.get(next).is_some_and(|place| place.start < range.end)
    }
}
