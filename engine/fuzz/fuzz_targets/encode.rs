//! Every instruction set equals the oracle, on a vocabulary and a text of the fuzzer's choosing.

#![no_main]

#[path = "../../core/tests/oracle/mod.rs"]
mod oracle;

use std::collections::BTreeSet;

use lengthmax_core::{Encoder, InstructionSet, Rule, Vocabulary};

/// Repeats carry a small input across the edges of the encoder's blocks.
const MAX_TEXT_BYTES: usize = 20_000;
/// Enough for threads to cut a text. The oracle is too slow for that, so one thread stands in.
const THREADED_BYTES: usize = 140_000;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [setting, data @ ..] = data else { return };
    let rule = Rule::ALL[usize::from(*setting) % Rule::ALL.len()];
    let lines: Vec<&[u8]> = data.split(|&byte| byte == b'\n').collect();
    let is_token = |line: &&[u8]| (2..=255).contains(&line.len()) && str::from_utf8(line).is_ok();
    let tokens: BTreeSet<&[u8]> = lines.iter().copied().step_by(2).filter(is_token).collect();
    let Ok(vocabulary) = Vocabulary::new(tokens, &[], rule) else { return };

    let mut joined = lines.concat().repeat(usize::from(setting >> 1));
    joined.truncate(MAX_TEXT_BYTES);
    let texts = [lines, vec![&joined]].concat();
    let oracle = oracle::Oracle::new(&vocabulary);
    let expected: Vec<_> = texts.iter().map(|text| oracle.encode(text)).collect();
    for instructions in InstructionSet::available() {
        let encoder = Encoder::with_instructions(&vocabulary, instructions).unwrap();
        assert!(encoder.encode_batch(&texts).rows().eq(&expected));
    }
    if *setting >= 0xFD && !joined.is_empty() {
        let long = joined.repeat(THREADED_BYTES.div_ceil(joined.len()));
        let encoder = Encoder::new(&vocabulary).unwrap();
        assert_eq!(encoder.encode_parallel(&[&long], 2), encoder.encode_batch(&[&long]));
    }
    assert_eq!(vocabulary.token_bytes().decode(&expected.concat()).unwrap(), texts.concat());
});
