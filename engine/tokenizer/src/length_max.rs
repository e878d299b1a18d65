//! A Length-MAX vocabulary as a [`Backend`].

use std::borrow::Cow;

use lengthmax_core::background::giving_way;
use lengthmax_core::{
    BUILT_IN_SPECIALS, Batch, CompiledSpecials, Encoder, Extents, InstructionSet, Result, Rule,
    Segment, TokenBytes, Vocabulary,
};

use crate::backend::{Backend, EncodeContext, Inputs, Kind, Tokenized, WorstCase};
use crate::format::{Config, File, vocabulary_id};
use crate::specials::{AddedToken, SpecialDefaults, SpecialOptions};

/// The special token that opens a text, in a vocabulary that has it.
const BOS: &str = "<bos>";

/// A vocabulary with all that is compiled from it.
pub struct LengthMax {
    vocabulary: Vocabulary,
    encoder: Encoder,
}

impl LengthMax {
    pub fn new(vocabulary: Vocabulary) -> Result<Self> {
        Ok(Self { encoder: Encoder::new(&vocabulary)?, vocabulary })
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
        let spelled = |(_, token)| String::from_utf8_lossy(token);
        file.special_tokens.extend(self.vocabulary.specials().map(spelled).map(Cow::into_owned));
        file.tokens.extend(giving_way(self.vocabulary.learned()).map(spelled));
        file.to_json()
    }

    fn instruction_set(&self) -> Result<InstructionSet> {
        Ok(self.encoder.instructions())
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

    fn learned_tokens(&self) -> Result<Vec<&[u8]>> {
        Ok(self.vocabulary.learned().map(|(_, token)| token).collect())
    }

    fn special_defaults(&self) -> SpecialDefaults {
        let ([eot, pad], bos) = (BUILT_IN_SPECIALS, self.token_id(BOS));
        let added = |(id, _)| AddedToken { id, content: self.token_name(id).into(), special: true };
        SpecialDefaults {
            added: self.vocabulary.specials().map(added).collect(),
            named: vec![
                ("bos_token", bos.map_or(eot, |_| BOS)),
                ("eos_token", eot),
                ("pad_token", pad),
            ],
            usual_ends: (Vec::from_iter(bos), Vec::new()),
            for_embedding: SpecialOptions {
                add_bos: bos.is_some(),
                add_eot: true,
                ..Default::default()
            },
        }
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
            _ => self.token_bytes().decode(&ids)?.into(),
        };
        let lengths = self.vocabulary.lengths();
        let extents = Extents::Lengths(ids.iter().map(|&id| lengths[id as usize]).collect());
        Ok(Tokenized { text, ids, extents })
    }

    /// The turns that are not in the cache go to the encoder in one batch, which is much faster
    /// than one by one.
    fn encode_chat(&self, text: &str, context: &EncodeContext) -> Result<Vec<u32>> {
        let mut segments = Vec::new();
        context.specials.split_unless(
            text.as_bytes(),
            |at| context.touches_plain(&at),
            &mut segments,
        );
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

    fn prefix_encoder(&self) -> Result<&Encoder> {
        Ok(&self.encoder)
    }
}
