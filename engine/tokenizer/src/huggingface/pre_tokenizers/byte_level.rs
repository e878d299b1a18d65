//! A fast pre-tokenizer for the byte-level tokenizers of most models.
//!
//! They split words by one of a few regexes, for which HuggingFace's `bitcannon` has vector code.
//! The text need not be copied or mapped to their alphabet either.

use std::iter;
use std::ops::{Range, RangeInclusive};

use bitcannon::{Span, regexes};
use lengthmax_core::background::give_way;
use tokenizers::pre_tokenizers::split::{Split, SplitPattern};
use tokenizers::{
    ModelWrapper, NormalizerWrapper, PreTokenizerWrapper, Result, SplitDelimiterBehavior,
};
use unicode_normalization_alignments::{IsNormalized, is_nfc_quick};

use crate::huggingface::models::bpe::Merges;

/// Text is split this much at a time, so that the buffers stay in the processor's cache.
const CHUNK: usize = 4 << 10;

/// The steps of a byte-level tokenizer whose word-splitting regex is one that `bitcannon` knows.
pub struct ByteLevel {
    grammar: Grammar,
    /// Whether each digit is a word, before the grammar has a say.
    isolates_digits: bool,
    /// Whether the normalizer is NFC. Otherwise there is none.
    composes: bool,
    pub merges: Merges,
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
    pub fn split(
        &self,
        text: &str,
        mut visit: impl FnMut(&str, &[Span]) -> Result<()>,
    ) -> Result<()> {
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

/// The characters at which `bitcannon` splits otherwise than the library's regex engine.
///
/// They are `ſ`, which that engine takes for an `s` where case is ignored; those that are new in
/// Unicode 17, which it does not know; and the gaps among the kana, which DeepSeek's pattern holds.
/// `tests/models/test_word_splitting.py` finds any other.
#[rustfmt::skip]
const UNSUPPORTED: &[RangeInclusive<u32>] = &[
    0x17F..=0x17F, 0x88F..=0x88F, 0xC5C..=0xC5C, 0xCDC..=0xCDC, 0x1ACF..=0x1ADD, 0x1AE0..=0x1AEB,
    0x20C1..=0x20C1, 0x2B96..=0x2B96, 0x3040..=0x3040, 0x3097..=0x3098, 0xA7CE..=0xA7CF,
    0xA7D2..=0xA7D2, 0xA7D4..=0xA7D4, 0xA7F1..=0xA7F1, 0xFBC3..=0xFBD2, 0xFD90..=0xFD91,
    0xFDC8..=0xFDCE, 0x10940..=0x10959, 0x10EC5..=0x10EC7, 0x10ED0..=0x10ED8, 0x10EFA..=0x10EFB,
    0x11B60..=0x11B67, 0x11DB0..=0x11DDB, 0x11DE0..=0x11DE9, 0x16EA0..=0x16EB8, 0x16EBB..=0x16ED3,
    0x16FF2..=0x16FF6, 0x187F8..=0x187FF, 0x18D09..=0x18D1E, 0x18D80..=0x18DF2, 0x1CCFA..=0x1CCFC,
    0x1CEBA..=0x1CED0, 0x1CEE0..=0x1CEF0, 0x1E6C0..=0x1E6DE, 0x1E6E0..=0x1E6F5, 0x1E6FE..=0x1E6FF,
    0x1F6D8..=0x1F6D8, 0x1F777..=0x1F77A, 0x1F8D0..=0x1F8D8, 0x1FA54..=0x1FA57, 0x1FA8A..=0x1FA8A,
    0x1FA8E..=0x1FA8E, 0x1FAC8..=0x1FAC8, 0x1FACD..=0x1FACD, 0x1FAEA..=0x1FAEA, 0x1FAEF..=0x1FAEF,
    0x1FBFA..=0x1FBFA, 0x2B73A..=0x2B73F, 0x2CEA2..=0x2CEAD, 0x323B0..=0x33479,
];

/// Whether `text` must be left to the library's regex engine.
pub fn has_unsupported(text: &str) -> bool {
    let is_unsupported = |code: u32| {
        let next = UNSUPPORTED.partition_point(|range| *range.end() < code);
        UNSUPPORTED.get(next).is_some_and(|range| range.contains(&code))
    };
    !text.is_ascii() && text.chars().filter(|it| !it.is_ascii()).map(u32::from).any(is_unsupported)
}
