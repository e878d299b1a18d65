//! A Length-MAX vocabulary as a [`Backend`].

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use lengthmax_core::background::giving_way;
use lengthmax_core::{
    BUILT_IN_SPECIALS, Batch, CompiledSpecials, Encoder, Error, Extents, InstructionSet, Result,
    Rule, Segment, StablePrefix, TokenBytes, Vocabulary,
};

use crate::backend::{
    AddedToken, Backend, EncodeContext, Inputs, Kind, PhraseBase, TokenHealing, Tokenized,
    WorstCase,
};
use crate::format::{Config, File, vocabulary_id};

/// The special token that opens a text, in a vocabulary that has it.
const BOS: &str = "<bos>";

/// A vocabulary with all that is compiled from it.
pub struct LengthMax {
    vocabulary: Vocabulary,
    encoder: Encoder,
    /// The ids sorted by their tokens' bytes, so that those with a given prefix are one range.
    sorted_ids: OnceLock<Vec<u32>>,
}

impl LengthMax {
    pub fn new(vocabulary: Vocabulary) -> Result<Self> {
        Ok(Self { encoder: Encoder::new(&vocabulary)?, vocabulary, sorted_ids: OnceLock::new() })
    }

    fn sorted_ids(&self) -> &[u32] {
        self.sorted_ids.get().unwrap_or_else(|| {
            // Sorted outside the lock, which a fork in the meantime would leave held for ever.
            let mut ids: Vec<u32> = (0..self.vocabulary.len() as u32).collect();
            ids.sort_unstable_by_key(|&id| self.token_bytes().get(id));
            self.sorted_ids.get_or_init(|| ids)
        })
    }
}

impl Backend for LengthMax {
    fn kind(&self) -> Kind {
        Kind::LengthMax
    }

    fn rule(&self) -> &'static str {
        self.vocabulary.rule().name()
    }

    fn id(&self, config: Option<&Config>) -> String {
        let own = self.vocabulary.id();
        if config.is_some() { vocabulary_id("lengthmax", own, config) } else { own.into() }
    }

    fn to_json(&self, id: &str, config: Option<&Config>) -> Vec<u8> {
        if config.is_none() {
            return self.vocabulary.to_json();
        }
        let mut file = File::new(id, self.rule(), config, &[]);
        let learned = giving_way(self.vocabulary.learned());
        file.special_tokens.extend(self.added_tokens().iter().map(|token| token.content.into()));
        file.tokens.extend(learned.map(|(_, token)| String::from_utf8_lossy(token)));
        file.to_json()
    }

    fn instruction_set(&self) -> Result<InstructionSet> {
        Ok(self.encoder.instructions())
    }

    fn caveat(&self) -> Option<&'static str> {
        None
    }

    fn worst_case(&self) -> WorstCase {
        let nanoseconds_per_step = if self.vocabulary.rule() == Rule::Fewest { 9 } else { 3 };
        let steps = self.encoder.worst_steps(&self.vocabulary) + 2;
        WorstCase {
            nanoseconds_per_byte: (nanoseconds_per_step * steps).max(10),
            max_text_bytes: usize::MAX,
            compiles_finder: true,
        }
    }

    fn token_bytes(&self) -> &TokenBytes {
        self.vocabulary.token_bytes()
    }

    /// A byte that is part of a character is named as SentencePiece names it.
    fn token_name(&self, id: u32) -> Cow<'_, str> {
        str::from_utf8(self.token_bytes().get(id))
            .map_or_else(|_| format!("<0x{id:02X}>").into(), Cow::Borrowed)
    }

    fn token_id(&self, name: &str) -> Option<u32> {
        self.vocabulary.specials().find(|&(_, token)| token == name.as_bytes()).map(|(id, _)| id)
    }

    fn added_tokens(&self) -> Vec<AddedToken<'_>> {
        let added = |(id, token)| {
            Some(AddedToken { id, content: str::from_utf8(token).ok()?, is_special: true })
        };
        self.vocabulary.specials().filter_map(added).collect()
    }

    fn learned_tokens(&self) -> Result<Vec<&[u8]>> {
        Ok(self.vocabulary.learned().map(|(_, token)| token).collect())
    }

    fn named_tokens(&self) -> Vec<(&str, &str)> {
        let [eot, pad] = BUILT_IN_SPECIALS;
        let bos = self.token_id(BOS).map_or(eot, |_| BOS);
        vec![("bos_token", bos), ("eos_token", eot), ("pad_token", pad)]
    }

    fn usual_ends(&self) -> (Vec<u32>, Vec<u32>) {
        (Vec::from_iter(self.token_id(BOS)), Vec::new())
    }

    fn compile_finder(&self, specials: CompiledSpecials) -> Result<CompiledSpecials> {
        specials.with_finder(&self.vocabulary)
    }

    fn encode_to(&self, text: &[u8], ids: &mut Vec<u32>) -> Result<()> {
        ids.clear();
        self.encoder.encode_into(text, ids);
        Ok(())
    }

    fn encode_batch<'a>(
        &self,
        inputs: Inputs<'_, 'a>,
        specials: &'a CompiledSpecials,
        threads: usize,
    ) -> Result<Batch> {
        Ok(self.encoder.encode_inputs(inputs.map(|input| input.iter().copied()), specials, threads))
    }

    fn tokenize<'a>(
        &self,
        input: &[Segment<'a>],
        specials: &CompiledSpecials,
        threads: usize,
    ) -> Result<Tokenized<'a>> {
        let mut ids = self.encode_batch(&mut [input].into_iter(), specials, threads)?.ids;
        ids.truncate(ids.len() - specials.after.len());
        ids.drain(..specials.before.len());
        let text = match *input {
            [Segment::Text(text)] => text.into(),
            // This fails on a ready id that has no token, and so no length.
            _ => self.vocabulary.decode(&ids)?.into(),
        };
        let lengths = self.vocabulary.lengths();
        let extents = Extents::Lengths(ids.iter().map(|&id| lengths[id as usize]).collect());
        Ok(Tokenized { text, ids, extents })
    }

    /// The turns that are not in the cache go to the encoder in one batch, which is much faster
    /// than one by one.
    fn encode_chat(
        &self,
        text: &str,
        every_special: &CompiledSpecials,
        context: &EncodeContext,
    ) -> Result<Vec<u32>> {
        let mut segments = Vec::new();
        every_special.split_unless(text.as_bytes(), |at| context.touches_plain(&at), &mut segments);
        let turns = segments.iter().map(|segment| {
            let turn = context.turns?.turn(segment.text()?, false)?;
            Some((turn.recall(), turn))
        });
        let turns: Vec<_> = turns.collect();
        let rows = segments.iter().zip(&turns).map(|(&segment, turn)| match turn {
            Some((Some(known), _)) => [Segment::Ids(&known.ids)],
            _ => [segment],
        });
        let batch = self.encoder.encode_inputs(rows, &CompiledSpecials::PLAIN, 1);
        for (ids, turn) in batch.rows().zip(&turns) {
            if let Some((None, new)) = turn {
                new.remember(ids);
            }
        }
        Ok(batch.ids)
    }

    fn token_healing(&self) -> Result<&dyn TokenHealing> {
        Ok(self)
    }

    fn opening(&self, _id: u32) -> Result<Option<String>> {
        Ok(None)
    }

    fn decoded_len(&self, ids: &[u32]) -> Result<usize> {
        self.vocabulary.decoded_len(ids)
    }

    fn decode_into(&self, ids: &[u32], text: &mut [u8]) -> Result<()> {
        self.vocabulary.decode_into(ids, text)
    }

    fn with_decoded(&self, ids: &[u32], read: &mut dyn FnMut(&[u8])) -> Result<()> {
        self.vocabulary.with_decoded(ids, read)
    }

    fn phrases(&self) -> &[String] {
        &[]
    }

    fn with_phrases(&self, _phrases: &[String]) -> Result<Arc<dyn Backend>> {
        Err(takes_no_phrases())
    }

    fn expand(&self, ids: &[u32]) -> Vec<u32> {
        ids.into()
    }

    fn phrase_base(self: Arc<Self>) -> Result<Arc<dyn PhraseBase>> {
        Err(takes_no_phrases())
    }
}

impl TokenHealing for LengthMax {
    fn stable_prefix(
        &self,
        text: &[u8],
        specials: &CompiledSpecials,
        threads: usize,
    ) -> StablePrefix {
        self.encoder.stable_prefix(text, specials, threads)
    }

    fn completions(&self, rest: &[u8], allowed: &[u32]) -> Vec<u32> {
        if rest.is_empty() {
            return Vec::new();
        }
        let (sorted, tokens) = (self.sorted_ids(), self.token_bytes());
        let onwards = &sorted[sorted.partition_point(|&id| tokens.get(id) < rest)..];
        let count = onwards.partition_point(|&id| tokens.get(id).starts_with(rest));
        let mut ids = onwards[..count].to_vec();
        ids.retain(|id| !self.vocabulary.is_special(*id) || allowed.binary_search(id).is_ok());
        ids.sort_unstable();
        ids
    }

    fn partial_matches(&self, rest: &[u8]) -> Vec<u32> {
        self.encoder.matches(rest).map(|found| found.id).collect()
    }
}

fn takes_no_phrases() -> Error {
    Error::InvalidSetting(
        "phrases go on top of a model's own tokenizer, and this is a Length-MAX vocabulary".into(),
    )
}
