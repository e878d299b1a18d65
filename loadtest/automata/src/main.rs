//! Times leftmost-longest matchers on one vocabulary, and checks that all give the same ids.
//!
//! The documents are separated by the byte 0xFF. Each line of output has a name and its figures.

mod limit;
mod scanners;

use std::collections::HashMap;
use std::error::Error;
use std::time::Instant;

use daachorse::{DoubleArrayAhoCorasickBuilder, MatchKind};
use lengthmax_core::{Encoder, InstructionSet, Vocabulary};
use regex_automata::dfa::{Automaton, StartKind, dense};
use regex_automata::nfa::thompson;
use regex_automata::util::syntax;
use regex_automata::{Anchored, Input};

const USAGE: &str = "usage: lengthmax-automata matchers|ours|scanners|limit VOCABULARY DOCUMENTS";
const ROUNDS: usize = 5;

type Result<T> = std::result::Result<T, Box<dyn Error>>;
type Matcher<'a> = Box<dyn Fn(&[u8]) -> Vec<u32> + 'a>;
type Ids<'a> = HashMap<&'a [u8], u32>;

fn main() -> Result<()> {
    let [_, kind, vocabulary, documents] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err(USAGE.into());
    };
    let vocabulary = Vocabulary::from_json(&std::fs::read(vocabulary)?)?;
    let text = std::fs::read(documents)?;
    let documents: Vec<&[u8]> = text.split(|&byte| byte == 0xFF).collect();
    let ids: Ids =
        vocabulary.tokens().zip(0..).filter(|&(_, id)| !vocabulary.is_special(id)).collect();
    let ours = |instructions: InstructionSet| -> Result<(String, Matcher)> {
        let encoder = Encoder::with_instructions(&vocabulary, instructions)?;
        let name = format!("lengthmax, {}", instructions.name());
        Ok((name, Box::new(move |text| encoder.encode(text))))
    };
    let expected = || -> Vec<_> { documents.iter().copied().map(naive_scan(&ids)).collect() };
    match kind.as_str() {
        "matchers" => {
            let others = [
                Ok(("naive scan".to_owned(), naive_scan(&ids))),
                Ok(("regex-automata".to_owned(), regex_dfa(&ids)?)),
                Ok(("daachorse".to_owned(), daachorse(&ids)?)),
            ];
            let all = others.into_iter().chain(InstructionSet::available().map(ours));
            race(&all.collect::<Result<Vec<_>>>()?, &documents, &expected())
        }
        "ours" => race(&[ours(InstructionSet::configured()?)?], &documents, &expected()),
        "scanners" => scanners::compare(&vocabulary, &text),
        "limit" => limit::estimate(&vocabulary, &documents),
        _ => Err(USAGE.into()),
    }
}

/// Prints each one's best MB/s.
fn race(matchers: &[(String, Matcher)], documents: &[&[u8]], expected: &[Vec<u32>]) -> Result<()> {
    let mut best = vec![f64::INFINITY; matchers.len()];
    for _ in 0..ROUNDS {
        for ((name, encode), best) in matchers.iter().zip(&mut best) {
            let (found, seconds) = timed(|| Vec::from_iter(documents.iter().map(|it| encode(it))));
            *best = best.min(seconds);
            if found != expected {
                return Err(format!("{name} disagrees with the naive scan").into());
            }
        }
    }
    let bytes: usize = documents.iter().map(|text| text.len()).sum();
    for ((name, _), seconds) in matchers.iter().zip(best) {
        println!("{name}\t{}", bytes as f64 / seconds / 1e6);
    }
    Ok(())
}

/// Cuts a text into the tokens that `first_token` finds, as their id and length.
fn scanning<'a>(first_token: impl Fn(&[u8]) -> Option<(u32, usize)> + 'a) -> Matcher<'a> {
    Box::new(move |mut text| {
        let mut ids = Vec::new();
        while let Some((id, len)) = first_token(text) {
            ids.push(id);
            text = &text[len..];
        }
        ids
    })
}

/// Tries every length in a hash table, longest first.
fn naive_scan<'a>(ids: &'a Ids) -> Matcher<'a> {
    let longest = ids.keys().map(|token| token.len()).max().unwrap_or(1);
    scanning(move |text| {
        (1..=longest.min(text.len())).rev().find_map(|len| Some((*ids.get(&text[..len])?, len)))
    })
}

/// The paper's recipe: a DFA of all tokens as alternatives, longest first.
fn regex_dfa<'a>(ids: &'a Ids) -> Result<Matcher<'a>> {
    let mut tokens: Vec<&[u8]> = ids.keys().copied().collect();
    tokens.sort_by_key(|&token| (std::cmp::Reverse(token.len()), token));
    let escaped = |token: &&[u8]| token.iter().map(|byte| format!("\\x{byte:02x}")).collect();
    let pattern = tokens.iter().map(escaped).collect::<Vec<String>>().join("|");
    let dfa = dense::Builder::new()
        .configure(dense::Config::new().start_kind(StartKind::Anchored))
        .syntax(syntax::Config::new().unicode(false).utf8(false))
        .thompson(thompson::Config::new().utf8(false))
        .build(&pattern)?;
    Ok(scanning(move |text| {
        let len = dfa.try_search_fwd(&Input::new(text).anchored(Anchored::Yes)).ok()??.offset();
        Some((ids[&text[..len]], len))
    }))
}

fn daachorse(ids: &Ids) -> Result<Matcher<'static>> {
    let automaton = DoubleArrayAhoCorasickBuilder::new()
        .match_kind(MatchKind::LeftmostLongest)
        .build_with_values(ids.iter().map(|(&token, &id)| (token, id)))
        .map_err(|error| error.to_string())?;
    Ok(Box::new(move |text| {
        automaton.leftmost_find_iter(text).map(|found| found.value()).collect()
    }))
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}
