//! Every instruction set, every rule and any number of threads against the oracle.

mod oracle;

use std::collections::BTreeSet;

use fastrand::Rng;
use lengthmax_core::{CompiledSpecials, Encoder, InstructionSet, Rule, Segment, Vocabulary};
use oracle::Oracle;

/// Few letters make tokens overlap. NUL is the label of vacant cells.
const LETTERS: [&str; 9] = ["a", " ", "b", "\0", "é", "東", "한", "🙂", "\u{a0}"];

fn word(rng: &mut Rng, letters: usize, len: usize) -> String {
    (0..len).map(|_| LETTERS[rng.usize(..letters)]).collect()
}

fn random_tokens(rng: &mut Rng, longest: usize) -> Vec<String> {
    let letters = rng.usize(1..=LETTERS.len());
    let mut tokens = BTreeSet::new();
    for _ in 0..rng.usize(..200) {
        let bound = if rng.u8(..10) == 0 { longest } else { 5 };
        let len = rng.usize(1..=bound);
        tokens.insert(word(rng, letters, len));
    }
    let mut tokens: Vec<_> =
        tokens.into_iter().filter(|token| (2..=255).contains(&token.len())).collect();
    rng.shuffle(&mut tokens);
    tokens
}

/// Tokens, starts of tokens, and stray bytes that are not UTF-8.
fn random_text(rng: &mut Rng, tokens: &[String], len: usize) -> Vec<u8> {
    let mut text = Vec::new();
    while text.len() < len {
        match (rng.u8(..12), rng.choice(tokens).map(String::as_bytes)) {
            (0, _) | (_, None) => text.push([0xFF, 0, rng.u8(..)][rng.usize(..3)]),
            (1..4, Some(token)) => text.extend(&token[..rng.usize(..token.len())]),
            (_, Some(token)) => text.extend(token),
        }
    }
    text.truncate(len);
    text
}

fn check_everywhere(tokens: &[String], texts: &[&[u8]]) {
    for rule in Rule::ALL {
        let vocabulary = Vocabulary::new(tokens, &[], rule).unwrap();
        let oracle = Oracle::new(&vocabulary);
        let expected: Vec<_> = texts.iter().map(|text| oracle.encode(text)).collect();
        for instructions in InstructionSet::available() {
            let encoder = Encoder::with_instructions(&vocabulary, instructions).unwrap();
            let setting = format!("{rule:?} on {}", instructions.name());
            for (text, ids) in texts.iter().zip(&expected) {
                assert!(encoder.encode(text) == *ids, "{setting}, {} bytes", text.len());
                assert!(vocabulary.token_bytes().decode(ids).unwrap() == *text);
            }
            for threads in [1, 2, 7] {
                let batch = encoder.encode_parallel(texts, threads);
                assert!(batch.rows().eq(&expected), "{setting}, a batch on {threads} threads");
            }
        }
    }
}

fn check_random(
    seeds: std::ops::Range<u64>,
    longest: usize,
    lengths: impl Fn(&mut Rng) -> Vec<usize>,
) {
    for seed in seeds {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let tokens = random_tokens(rng, longest);
        let texts: Vec<_> =
            lengths(rng).iter().map(|&len| random_text(rng, &tokens, len)).collect();
        check_everywhere(&tokens, &texts.iter().map(Vec::as_slice).collect::<Vec<_>>());
    }
}

#[test]
fn short_texts() {
    check_random(0..150, 24, |rng| (0..rng.usize(..30)).map(|_| rng.usize(..300)).collect());
}

#[test]
fn texts_that_end_near_the_edge_of_a_block() {
    check_random(0..40, 12, |rng| {
        (0..4).map(|_| (1 << rng.u8(11..15)) + rng.usize(..6) - 3).chain([0, 0, 1]).collect()
    });
}

#[test]
fn the_longest_tokens_across_blocks() {
    check_random(0..6, 255, |rng| vec![rng.usize(8_000..9_000), 20_000]);
    let tokens = ["a".repeat(255), "a".repeat(254), "ab".into()];
    check_everywhere(&tokens, &[&[b'a'; 17_000], &[b'a'; 8_192 + 254]]);
}

#[test]
fn long_texts_on_threads() {
    check_random(0..5, 6, |rng| vec![10, rng.usize(200_000..300_000), 0, 70_000, 5, 131_072, 0]);
}

#[test]
fn periodic_texts_where_parses_never_meet() {
    let tokens = ["ab", "ba", "zzz", "zzzzzzz"].map(String::from);
    let broken = [&"z".repeat(140_000), "-", &"ba".repeat(70_000)].concat();
    check_everywhere(&tokens, &["ab".repeat(100_000).as_bytes(), broken.as_bytes()]);
    check_everywhere(&["a".repeat(63) + "b"], &[&[b'a'; 20_000]]);
}

#[test]
fn a_word_goes_on_past_a_block_and_past_the_cut_of_a_thread() {
    let longest = format!("{} a", "b".repeat(253));
    for shift in 4_080..4_100 {
        let text = ["-".repeat(shift), longest.clone(), "한".into()].concat();
        check_everywhere(std::slice::from_ref(&longest), &[text.as_bytes()]);
    }
    for shift in 0..7 {
        let text = "-".repeat(shift) + &"a b한-".repeat(20_000);
        check_everywhere(&["a b".into()], &[text.as_bytes()]);
    }
}

#[test]
fn every_character_after_a_token_of_two_words() {
    let mut text: Vec<u8> =
        ('\0'..'\u{10100}').flat_map(|c| format!("a b{c}").into_bytes()).collect();
    text.extend(b"a b\xC1\xA1a b\xE0\x81\xA1a b\xC3a b\xED\xA0\x80a b\xE1\x84");
    check_everywhere(&["a b".into()], &[&text]);
}

#[test]
fn a_vocabulary_with_every_state_shape() {
    let rng = &mut Rng::with_seed(7);
    let mut token = || (0..rng.usize(2..7)).map(|_| rng.char('\0'..'\u{90}')).collect::<String>();
    let tokens: Vec<_> =
        (0..70_000).map(|_| token()).collect::<BTreeSet<_>>().into_iter().collect();
    check_everywhere(&tokens, &[tokens.concat().as_bytes()]);
}

#[test]
fn stable_ids_survive_every_continuation() {
    let specials = ["<a>", "<a>b", "b<"].map(String::from);
    for seed in 0..450 {
        let rng = &mut Rng::with_seed(seed);
        let mut parts = random_tokens(rng, 12);
        let vocabulary = Vocabulary::new(&parts, &specials, Rule::ALL[seed as usize % 3]).unwrap();
        let allowed: Vec<u32> = (256..261).filter(|_| rng.bool()).collect();
        let compiled =
            CompiledSpecials::new(allowed, vec![], vec![]).with_finder(&vocabulary).unwrap();
        let encoder = Encoder::new(&vocabulary).unwrap();
        let encode = |text: &[u8]| encoder.encode_inputs([[Segment::Text(text)]], &compiled, 1).ids;
        parts.truncate(12);
        parts.extend(specials.clone());
        let whole = random_text(rng, &parts, 120);
        for end in 0..whole.len() {
            let prefix = encoder.stable_prefix(&whole[..end], &compiled, 1);
            assert_eq!(prefix.ids, encode(&whole[..end]));
            for later in [end, end + 1, whole.len()] {
                let rest = encode(&whole[prefix.stable_bytes..later]);
                let joined = [&prefix.ids[..prefix.stable_ids], &rest].concat();
                assert_eq!(joined, encode(&whole[..later]), "seed {seed}, cut at {end}");
            }
        }
    }
}
