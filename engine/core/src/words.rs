//! What a word is, for the `words` rule.
//!
//! Stored vocabularies depend on these tables, so they never change, whatever Unicode later says.

use std::ops::RangeInclusive;

/// Letters, marks and digits of the scripts that put spaces between words, by whole blocks less
/// their common punctuation. Chinese, Japanese, Thai, Lao, Khmer, Burmese and Tibetan are left out:
/// a word could end anywhere in them.
pub const WORD_CHARACTERS: [RangeInclusive<char>; 36] = [
    '0'..='9',
    'A'..='Z',
    '_'..='_',
    'a'..='z',
    '\u{AA}'..='\u{AA}',
    '\u{B5}'..='\u{B5}',
    '\u{BA}'..='\u{BA}',
    '\u{C0}'..='\u{D6}',
    '\u{D8}'..='\u{F6}',
    '\u{F8}'..='\u{37D}',    // Latin, combining marks
    '\u{37F}'..='\u{386}',   // Greek
    '\u{388}'..='\u{559}',   // Greek, Cyrillic, Armenian
    '\u{560}'..='\u{588}',   // Armenian
    '\u{591}'..='\u{5BD}',   // Hebrew
    '\u{5BF}'..='\u{5F2}',   // Hebrew
    '\u{610}'..='\u{61A}',   // Arabic
    '\u{620}'..='\u{669}',   // Arabic
    '\u{66E}'..='\u{6D3}',   // Arabic
    '\u{6D5}'..='\u{6FF}',   // Arabic
    '\u{710}'..='\u{963}',   // Syriac to Devanagari
    '\u{966}'..='\u{DFF}',   // Devanagari to Sinhala
    '\u{10A0}'..='\u{135F}', // Georgian, Hangul Jamo, Ethiopic
    '\u{1369}'..='\u{166C}', // Ethiopic, Cherokee, Canadian syllabics
    '\u{166F}'..='\u{167F}', // Canadian syllabics
    '\u{180B}'..='\u{18FF}', // Mongolian
    '\u{1AB0}'..='\u{1AFF}', // combining marks
    '\u{1C50}'..='\u{1CBF}', // Ol Chiki, Cyrillic, Georgian
    '\u{1D00}'..='\u{1FFF}', // Latin and Greek, extended
    '\u{200C}'..='\u{200D}', // the joiners inside Persian and Indic words
    '\u{2C00}'..='\u{2DFF}', // Glagolitic to Cyrillic, extended
    '\u{3131}'..='\u{318E}', // Hangul Jamo
    '\u{A640}'..='\u{A7FF}', // Cyrillic and Latin, extended
    '\u{AB00}'..='\u{D7FF}', // Ethiopic to Hangul
    '\u{FB00}'..='\u{FD3D}', // ligatures and presentation forms
    '\u{FD50}'..='\u{FDFB}', // presentation forms
    '\u{FE70}'..='\u{FEFC}', // presentation forms
];

/// What separates the words of a token.
pub const WHITE_SPACE: [RangeInclusive<char>; 10] = [
    '\t'..='\r',
    ' '..=' ',
    '\u{85}'..='\u{85}',
    '\u{A0}'..='\u{A0}',
    '\u{1680}'..='\u{1680}',
    '\u{2000}'..='\u{200A}',
    '\u{2028}'..='\u{2029}',
    '\u{202F}'..='\u{202F}',
    '\u{205F}'..='\u{205F}',
    '\u{3000}'..='\u{3000}',
];

/// The most bytes that the rule looks past the end of a token. Every word character fits.
pub(crate) const LOOKAHEAD: usize = 3;

/// `WORD_CHARACTERS`, a bit for each code point.
static WORD_BITS: [u64; 1024] = {
    let mut bits = [0; 1024];
    let mut range = 0;
    while range < WORD_CHARACTERS.len() {
        let mut point = *WORD_CHARACTERS[range].start() as usize;
        while point <= *WORD_CHARACTERS[range].end() as usize {
            bits[point / 64] |= 1 << (point % 64);
            point += 1;
        }
        range += 1;
    }
    bits
};

/// Whether `character` is among the [`WORD_CHARACTERS`].
#[inline]
pub fn is_word_character(character: char) -> bool {
    is_word_point(character.into())
}

#[inline]
fn is_word_point(point: u32) -> bool {
    WORD_BITS.get(point as usize / 64).is_some_and(|bits| bits >> (point % 64) & 1 == 1)
}

/// Whether `character` is [`WHITE_SPACE`].
pub(crate) fn is_white_space(character: char) -> bool {
    if character.is_ascii() {
        return matches!(character, '\t'..='\r' | ' ');
    }
    WHITE_SPACE.iter().any(|range| range.contains(&character))
}

/// Whether `text` begins with a word character. Bytes that are not UTF-8 are none.
#[inline]
pub(crate) fn starts_with_word_character(text: &[u8]) -> bool {
    let low = |byte: u8, bits: u32| u32::from(byte) & ((1 << bits) - 1);
    match *text {
        [byte @ ..0x80, ..] => is_word_point(byte.into()),
        [first @ 0xC2..0xE0, last @ 0x80..0xC0, ..] => {
            is_word_point(low(first, 5) << 6 | low(last, 6))
        }
        [first @ 0xE0..0xF0, second @ 0x80..0xC0, last @ 0x80..0xC0, ..] => {
            let point = low(first, 4) << 12 | low(second, 6) << 6 | low(last, 6);
            point >= 0x800 && is_word_point(point)
        }
        _ => false,
    }
}

/// Whether a token has several words: white space between two other characters.
pub(crate) fn spans_words(token: &str) -> bool {
    token.trim_matches(is_white_space).contains(is_white_space)
}

/// Whether the rule refuses a token where a word character follows it.
pub(crate) fn needs_edge(token: &[u8]) -> bool {
    str::from_utf8(token)
        .is_ok_and(|token| token.ends_with(is_word_character) && spans_words(token))
}

/// The top bit of a byte. A lane shifts it left by 24, which lines it up with `Cell::NEEDS_EDGE`.
const MARK: u8 = 0x80;

/// Sets each of `marks` to `MARK` if a word character starts at that byte of `text`, or else to 0.
#[inline(always)]
pub(crate) fn mark_word_characters(text: &[u8], marks: &mut [u8]) {
    const CHUNK: usize = 32;
    let mark_of = |is_word: bool| if is_word { MARK } else { 0 };
    // ASCII first, with no table and no branch, so that the compiler uses vector instructions.
    for (&byte, mark) in text.iter().zip(&mut *marks) {
        let is_letter = (byte | 0x20).wrapping_sub(b'a') < 26;
        *mark = mark_of(is_letter | (byte.wrapping_sub(b'0') < 10) | (byte == b'_'));
    }
    let mut mark_others = |start: usize, chunk: &[u8]| {
        let bit = |(at, &byte): (usize, &u8)| u32::from(byte >= 0xC2) << at;
        let mut lead_bytes = chunk.iter().enumerate().map(bit).fold(0, |bits, bit| bits | bit);
        while lead_bytes != 0 {
            let at = start + lead_bytes.trailing_zeros() as usize;
            marks[at] = mark_of(starts_with_word_character(&text[at..]));
            lead_bytes &= lead_bytes - 1;
        }
    };
    let (chunks, rest) = text.as_chunks::<CHUNK>();
    for (index, chunk) in chunks.iter().enumerate().filter(|(_, chunk)| !chunk.is_ascii()) {
        mark_others(index * CHUNK, chunk);
    }
    mark_others(text.len() - rest.len(), rest);
}
