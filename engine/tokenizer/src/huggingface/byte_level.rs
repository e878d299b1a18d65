//! The fast way, for the byte-level tokenizers of most of today's models.
//!
//! They split words by one of a few regexes, for which HuggingFace's `bitcannon` has vector code.
//! The text need not be copied or mapped to their alphabet either.

use std::iter;
use std::ops::Range;

use bitcannon::{Span, regexes};
use lengthmax_core::background::give_way;
use lengthmax_core::train::Word;
use tokenizers::pre_tokenizers::split::{Split, SplitPattern};
use tokenizers::{
    Model, ModelWrapper, NormalizerWrapper, PreTokenizerWrapper, Result, SplitDelimiterBehavior,
};
use unicode_normalization_alignments::{IsNormalized, is_nfc_quick};

use super::merges::Merges;
use super::misread::has_misread;
use super::{Pass, Pipeline, Tokens};

/// Text is split this much at a time, so that the buffers stay in the processor's cache.
const CHUNK: usize = 4 << 10;

/// The steps of a byte-level tokenizer whose word-splitting regex is one that `bitcannon` knows.
pub struct ByteLevel {
    grammar: Grammar,
    /// Whether each digit is a word, before the grammar has a say.
    isolates_digits: bool,
    /// Whether the normalizer is NFC. Otherwise there is none.
    composes: bool,
    merges: Merges,
}

/// Which of the known regexes splits the words.
#[derive(Clone, Copy)]
enum Grammar {
    Gpt2,
    Cl100k,
    Qwen,
    O200k,
    Tekken,
    DeepSeek,
}

impl ByteLevel {
    /// None unless every step before the model is exactly one that is known here. `library` was
    /// loaded from `json`.
    pub fn recognise(
        library: &tokenizers::Tokenizer,
        json: &str,
        vocab_size: usize,
    ) -> Option<Self> {
        let normalizers = match library.get_normalizer() {
            Some(NormalizerWrapper::Sequence(steps)) => steps.as_ref(),
            one => one.map(std::slice::from_ref).unwrap_or_default(),
        };
        let composes = match normalizers {
            [] => false,
            [NormalizerWrapper::NFC(_)] => true,
            _ => return None,
        };
        let [first @ .., PreTokenizerWrapper::ByteLevel(last)] = pre_tokenizer_steps(library)
        else {
            return None;
        };
        let (grammar, isolates_digits) = match (first, last.use_regex) {
            _ if last.add_prefix_space => return None,
            ([], true) => (Grammar::Gpt2, false),
            ([PreTokenizerWrapper::Digits(digits)], true) if digits.individual_digits => {
                (Grammar::Gpt2, true)
            }
            (splits, false) => (Grammar::of(splits)?, false),
            _ => return None,
        };
        let ModelWrapper::BPE(bpe) = library.get_model() else { return None };
        let merges = Merges::new(bpe, json, vocab_size).ok()?;
        Some(Self { grammar, isolates_digits, composes, merges })
    }

    pub fn needs_no_normalizing(&self, text: &str) -> bool {
        !self.composes || text.is_ascii() || is_nfc_quick(text.chars()) == IsNormalized::Yes
    }

    /// Splits `text` into words, a chunk at a time. `visit` gets the text from the chunk's start
    /// on, and the spans of the chunk's words in that.
    fn split(&self, text: &str, mut visit: impl FnMut(&str, &[Span]) -> Result<()>) -> Result<()> {
        let (mut buffers, mut rest) = (Buffers::default(), text);
        while !rest.is_empty() {
            give_way();
            let chunk = first_cut(rest.as_bytes());
            if u32::try_from(chunk).is_err() {
                Err("it has 4 GiB without a space")?;
            }
            if self.isolates_digits {
                visit(rest, &self.split_at_digits(&rest[..chunk], &mut buffers))?;
            } else {
                visit(rest, self.grammar.split(&rest.as_bytes()[..chunk], &mut buffers))?;
            }
            rest = &rest[chunk..];
        }
        Ok(())
    }

    fn split_at_digits(&self, chunk: &str, buffers: &mut Buffers) -> Vec<Span> {
        let (mut words, mut done) = (Vec::with_capacity(chunk.len() / 3), 0);
        for Range { start, end } in digits(chunk).chain(iter::once(chunk.len()..chunk.len())) {
            if done < start {
                let shifted =
                    |word: &Span| Span::new(word.start + done as u32, word.end + done as u32);
                words.extend(
                    self.grammar.split(&chunk.as_bytes()[done..start], buffers).iter().map(shifted),
                );
            }
            words.extend((start < end).then(|| Span::new(start as u32, end as u32)));
            done = end;
        }
        words
    }
}

pub fn pre_tokenizer_steps(library: &tokenizers::Tokenizer) -> &[PreTokenizerWrapper] {
    match library.get_pre_tokenizer() {
        Some(PreTokenizerWrapper::Sequence(steps)) => steps.as_ref(),
        one => one.map(std::slice::from_ref).unwrap_or_default(),
    }
}

/// The end of the first chunk: at the first space after a letter, past `CHUNK` bytes. In every
/// grammar a word starts there, whatever came before.
fn first_cut(text: &[u8]) -> usize {
    let is_cut = |pair: &[u8]| pair[0].is_ascii_alphabetic() && pair[1] == b' ';
    let later = text.get(CHUNK..).unwrap_or_default();
    later.windows(2).position(is_cut).map_or(text.len(), |at| CHUNK + at + 1)
}

/// The characters of `text` that are numeric.
fn digits(text: &str) -> impl Iterator<Item = Range<usize>> {
    const BLOCK: usize = 32;
    let may_start_one = |byte: u8| byte.is_ascii_digit() | (byte >= 0xC2);
    // A block is tested with no early exit, so that this compiles to vector instructions.
    let blocks = text.as_bytes().chunks(BLOCK).enumerate();
    let blocks = blocks
        .filter(move |(_, block)| block.iter().fold(false, |any, &it| any | may_start_one(it)));
    let bytes = blocks.flat_map(|(index, block)| (index * BLOCK..).zip(block));
    bytes.filter(move |&(_, &byte)| may_start_one(byte)).filter_map(|(at, _)| {
        Some(at..at + text[at..].chars().next().filter(|it| it.is_numeric())?.len_utf8())
    })
}

impl Grammar {
    fn of(steps: &[PreTokenizerWrapper]) -> Option<Self> {
        let patterns = steps.iter().map(|step| match step {
            PreTokenizerWrapper::Split(Split {
                pattern: SplitPattern::Regex(pattern),
                behavior: SplitDelimiterBehavior::Isolated,
                invert: false,
                ..
            }) => Some(pattern.replace('\r', r"\r").replace('\n', r"\n")),
            _ => None,
        });
        let qwen = regexes::CL100K.replace("{1,3}", "");
        let known: [(&[&str], _); 6] = [
            (&[regexes::GPT2], Self::Gpt2),
            (&[regexes::CL100K], Self::Cl100k),
            (&[&qwen], Self::Qwen),
            (&[regexes::O200K], Self::O200k),
            (&[regexes::TEKKEN], Self::Tekken),
            (regexes::DEEPSEEK, Self::DeepSeek),
        ];
        let patterns = patterns.collect::<Option<Vec<_>>>()?;
        known.into_iter().find(|(known, _)| *known == patterns).map(|(_, grammar)| grammar)
    }

    fn split<'a>(self, text: &[u8], buffers: &'a mut Buffers) -> &'a [Span] {
        let (bytes, blocks) = (text.len(), text.len().div_ceil(64) + 1);
        let Buffers { classes, bitmaps, words } = buffers;
        if classes.len() < bytes {
            classes.resize(bytes, 0);
            words.resize(bytes + 1, Span::default());
        }
        bitmaps.clear();
        bitmaps.resize(4 * blocks, 0);
        let (starts, rest) = bitmaps.split_at_mut(blocks);
        let (flags, later) = rest.split_at_mut(blocks);
        let classes = &mut classes[..bytes];
        bitcannon::classify::classify(text, classes);
        let count = match self {
            Self::Gpt2 => bitcannon::bitcannon_byte_level(text, classes, starts, flags, words),
            Self::Cl100k => bitcannon::bitcannon_cl100k(text, classes, starts, flags, words),
            Self::Qwen => bitcannon::bitcannon_qwen(text, classes, starts, flags, words),
            Self::O200k => bitcannon::bitcannon_o200k(text, classes, starts, flags, later, words),
            Self::Tekken => bitcannon::bitcannon_tekken(text, classes, starts, flags, later, words),
            Self::DeepSeek => bitcannon::bitcannon_deepseek(text, classes, starts, words),
        };
        &words[..count]
    }
}

#[derive(Default)]
struct Buffers {
    classes: Vec<u8>,
    bitmaps: Vec<u64>,
    words: Vec<Span>,
}

impl Pass<'_> {
    /// Encodes a piece that has no added token, and that normalizing would not change.
    pub(super) fn byte_level(&mut self, splitter: &ByteLevel, range: Range<usize>) -> Result<()> {
        if self.reading.touches_plain(&range) || has_misread(&self.text[range.clone()]) {
            return self.general_words(range);
        }
        let (piece, start) = (&self.text[range.clone()], self.tokens.ids.len());
        self.byte_level_ids(splitter, piece)?;
        if self.tokens.spans.is_none() {
            return Ok(());
        }
        let (ids, spellings) = (self.tokens.ids.split_off(start), &self.pipeline.spellings);
        // The spans follow from the tokens' lengths only if the tokens spell the piece. They do,
        // unless the vocabulary lacks some of its bytes.
        if !spellings.spell(&ids, piece.as_bytes()) {
            return self.general_words(range);
        }
        self.tokens.extend_spelled(&ids, self.reading.offset + range.start, |id| spellings.of(id));
        Ok(())
    }

    fn byte_level_ids(&mut self, splitter: &ByteLevel, piece: &str) -> Result<()> {
        let Pipeline { library, spellings, word_caches, phrases, .. } = self.pipeline;
        let mut merger = splitter.merges.merger();
        let mut merge = |word: &str, ids: &mut Vec<u32>| {
            if !merger.merge(word, spellings, ids) {
                let tokens = library.get_model().tokenize(&letters_of(word.as_bytes()))?;
                ids.extend(tokens.iter().map(|token| token.id));
            }
            Ok(())
        };
        let mut split_new = |word: &str, ids: &mut Vec<u32>| match phrases {
            Some(phrases) => phrases.push_symbols(word, ids, &mut merge),
            None => merge(word, ids),
        };
        let mut encode = |text: &str, words: &[Span], ids: &mut Vec<u32>| {
            word_caches.lend(|cache| cache.encode(text, words, Span::range, ids, &mut split_new))
        };
        let Tokens { ids, words: listed, .. } = self.tokens;
        match (phrases, listed) {
            (None, None) => splitter.split(piece, |text, words| encode(text, words, ids)),
            (Some(phrases), _) => {
                let mut symbols = Vec::with_capacity(piece.len() / 3);
                splitter.split(piece, |text, words| encode(text, words, &mut symbols))?;
                phrases.resolve(&symbols, ids);
                Ok(())
            }
            (None, Some(listed)) => splitter.split(piece, |text, words| {
                words.iter().try_for_each(|&word| {
                    let start = ids.len();
                    encode(text, &[word], ids)?;
                    let (text, own) = (&text[word.range()], &ids[start..]);
                    let text = spellings.spell(own, text.as_bytes()).then(|| text.into());
                    listed.push(Word { text, tokens: own.len() });
                    Ok(())
                })
            }),
        }
    }
}

pub fn letters_of(bytes: &[u8]) -> String {
    bytes.iter().copied().map(letter_of).collect()
}

/// The letter that a byte-level vocabulary writes for `byte`. Those that print stand for
/// themselves, and the others are numbered from U+0100.
pub fn letter_of(byte: u8) -> char {
    let shifted = |number: u8| char::from_u32(0x100 + u32::from(number)).unwrap_or_default();
    match byte {
        0x00..=0x20 => shifted(byte),
        0x7F..=0xA0 => shifted(byte - 0x7F + 0x21),
        0xAD => shifted(0x43),
        _ => byte.into(),
    }
}
