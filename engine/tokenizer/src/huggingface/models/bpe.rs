//! Splitting a new word of a byte-level BPE, with the BPE of `tokenizers` 1.0.
//!
//! That is about ten times as fast as the library's own, which allocates for every letter.

use lengthmax_core::TokenBytes;
use serde::Deserialize;
use tk_encode::models::bpe::{BpeConfig, BpeScratch, PipelineBPE};
use tk_encode::pipeline::{Model as _, PipelineToken};
use tokenizers::Result;
use tokenizers::models::bpe::BPE;

use crate::huggingface::decoders::letter_of;

pub struct Merges {
    bpe: PipelineBPE,
    /// The model's own ids are below this.
    vocab_size: usize,
}

/// Splits words with [`Merges`], reusing its buffers from one word to the next.
pub struct Merger<'a> {
    merges: &'a Merges,
    scratch: BpeScratch,
    tokens: Vec<PipelineToken>,
}

#[derive(Deserialize)]
struct File {
    model: FileModel,
}

#[derive(Deserialize)]
struct FileModel {
    merges: Vec<(String, String)>,
}

impl Merges {
    /// `library` is the model in `json`, whose ids are below `vocab_size`.
    pub fn new(library: &BPE, json: &str, vocab_size: usize) -> Result<Self> {
        if library.continuing_subword_prefix.is_some() || library.end_of_word_suffix.is_some() {
            Err("its tokens are not plain bytes")?;
        }
        let mut vocab = library.get_vocab();
        vocab.retain(|name, _| name.chars().all(|it| ('!'..='\u{143}').contains(&it)));
        // `tk-encode` needs a token for every byte. Those that the model lacks get ids after the
        // model's own, and `Merger::merge` leaves a word with such an id to the library.
        for (byte, id) in (0..=u8::MAX).zip(vocab_size as u32..) {
            vocab.entry(letter_of(byte).into()).or_insert(id);
        }
        let config = BpeConfig {
            vocab: vocab.into_iter().collect(),
            merges: serde_json::from_str::<File>(json)?.model.merges,
            byte_level: true,
            ignore_merges: library.ignore_merges,
            cache_capacity: 0,
            ..BpeConfig::default()
        };
        Ok(Self { bpe: PipelineBPE::from_config(config)?, vocab_size })
    }

    pub fn merger(&self) -> Merger<'_> {
        Merger { merges: self, scratch: self.bpe.init_scratch(), tokens: Vec::new() }
    }
}

impl Merger<'_> {
    /// Appends the ids of `word` and returns true, unless the word must be left to the library.
    ///
    /// This BPE and its cache know a word by a hash alone, and so will one day take it for another.
    /// Hence its cache is off, and a token that it finds for a whole word must spell that word.
    pub fn merge(&mut self, word: &str, bytes: &TokenBytes, ids: &mut Vec<u32>) -> bool {
        self.tokens.clear();
        let Merges { bpe, vocab_size } = self.merges;
        let is_split = bpe.tokenize_pipeline(word, &mut self.scratch, &mut self.tokens).is_ok();
        let own = PipelineToken::cast_slice(&self.tokens);
        let is_right = is_split
            && own.iter().all(|&id| (id as usize) < *vocab_size)
            && (own.len() != 1 || bytes.get(own[0]) == word.as_bytes());
        if is_right {
            ids.extend_from_slice(own);
        }
        is_right
    }
}
