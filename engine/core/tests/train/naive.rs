//! The trainer's steps in the most obvious way: sets of strings, whole parses, recounts.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use lengthmax_core::Rule;
use lengthmax_core::train::{LengthUnit, Totals};

use crate::oracle::cuts_word;

pub type Strings = BTreeSet<Vec<u8>>;

const MAX_BYTES: usize = 64;

/// The strings that the rule allows at `at`, longest first, down to the single byte.
fn matches<'t>(text: &'t [u8], at: usize, strings: &Strings, rule: Rule) -> Vec<&'t [u8]> {
    let prefixes = (at + 1..=text.len().min(at + MAX_BYTES)).rev().map(|end| &text[at..end]);
    prefixes
        .filter(|string| string.len() == 1 || strings.contains(*string))
        .filter(|string| rule != Rule::Words || !cuts_word(string, &text[at + string.len()..]))
        .collect()
}

/// Where each token starts, if the longest is always taken from `at` on.
fn greedy_path(text: &[u8], mut at: usize, tokens: &Strings, rule: Rule) -> Vec<usize> {
    let mut starts = Vec::new();
    while at < text.len() {
        starts.push(at);
        at += matches(text, at, tokens, rule)[0].len();
    }
    starts
}

pub fn tokens_needed(text: &[u8], tokens: &Strings, rule: Rule) -> i64 {
    if rule != Rule::Fewest {
        return greedy_path(text, 0, tokens, rule).len() as i64;
    }
    let mut needed = vec![0; text.len() + 1];
    for at in (0..text.len()).rev() {
        let matches = matches(text, at, tokens, rule);
        needed[at] = 1 + matches.iter().map(|token| needed[at + token.len()]).min().unwrap();
    }
    needed[0]
}

/// Under a greedy rule: take `string`, or pass it over, at one place, and parse the rest again.
pub fn totals(documents: &[Vec<u8>], tokens: &Strings, string: &[u8], rule: Rule) -> Totals {
    let (mut with, mut without) = (tokens.clone(), tokens.clone());
    with.insert(string.to_vec());
    without.remove(string);
    let mut totals = Totals::default();
    for text in documents {
        let rest = |at| greedy_path(text, at, tokens, rule).len() as i64;
        let (mut saved, mut free) = (0, 0);
        for at in greedy_path(text, 0, tokens, rule) {
            if at >= free && matches(text, at, &with, rule)[0] == string {
                let instead = matches(text, at, &without, rule)[0];
                free = at + string.len();
                saved += rest(at + instead.len()) - rest(free);
                totals.count += 1;
            }
        }
        totals.saved += saved;
        totals.squares += saved.pow(2) as u64;
    }
    totals
}

/// What each string would save under `longest` at the places where it helps, if there are two.
///
/// It starts with a token, and ends within the next or with the one after that.
pub fn candidate_savings(documents: &[Vec<u8>], tokens: &Strings) -> BTreeMap<Vec<u8>, i64> {
    let mut found: BTreeMap<Vec<u8>, Vec<i64>> = BTreeMap::new();
    for text in documents {
        let rest = |at| greedy_path(text, at, tokens, Rule::Longest).len() as i64;
        let path = greedy_path(text, 0, tokens, Rule::Longest);
        let edge = |index: usize| path.get(index).copied().unwrap_or(text.len());
        for (index, &start) in path.iter().enumerate() {
            let ends = (edge(index + 1)..=edge(index + 2)).chain([edge(index + 3)]);
            for end in ends.collect::<BTreeSet<_>>() {
                let saving = rest(start) - 1 - rest(end);
                if saving > 0 && str::from_utf8(&text[start..end]).is_ok() {
                    found.entry(text[start..end].to_vec()).or_default().push(saving);
                }
            }
        }
    }
    found.retain(|_, savings| savings.len() > 1);
    found.into_iter().map(|(string, savings)| (string, savings.iter().sum())).collect()
}

/// The paper's loop, with every score recomputed after every token.
pub fn grow(documents: &[Vec<u8>], wanted: usize, unit: LengthUnit) -> Vec<Vec<u8>> {
    let text = documents.join(&0xFF); // never part of a candidate, as it is not UTF-8
    let mut starts: BTreeSet<usize> = (0..=text.len()).collect();
    let mut tokens = Vec::new();
    while tokens.len() < wanted {
        let mut places: BTreeMap<&[u8], Vec<usize>> = BTreeMap::new();
        for &start in &starts {
            for &end in starts.range(start..).skip(2).take(3) {
                if end - start <= MAX_BYTES && str::from_utf8(&text[start..end]).is_ok() {
                    places.entry(&text[start..end]).or_default().push(start);
                }
            }
        }
        places.retain(|string, places| intact(&starts, string, places).len() > 1);
        if places.is_empty() {
            break;
        }
        let until = wanted.min(tokens.len() + (256 + tokens.len()) / 3);
        while tokens.len() < until {
            let ranks = places.iter().filter_map(|(&string, places)| {
                let found = intact(&starts, string, places);
                let length = |&(_, symbols): &(usize, usize)| match unit {
                    LengthUnit::Symbols => symbols - 1,
                    LengthUnit::Bytes => string.len(),
                };
                let score: usize = found.iter().map(length).sum();
                (found.len() > 1).then_some((score, found.len(), string.len(), Reverse(string)))
            });
            let Some((.., Reverse(best))) = ranks.max() else { break };
            for (start, _) in intact(&starts, best, &places.remove(best).unwrap()) {
                starts.retain(|at| !(start + 1..start + best.len()).contains(at));
            }
            if !tokens.iter().any(|token| token == best) {
                tokens.push(best.to_vec());
            }
        }
    }
    tokens
}

/// The places that are still several whole symbols and do not overlap, each with that number.
fn intact(starts: &BTreeSet<usize>, string: &[u8], places: &[usize]) -> Vec<(usize, usize)> {
    let (mut found, mut free) = (Vec::new(), 0);
    for &start in places {
        let end = start + string.len();
        let symbols = starts.range(start..end).count();
        if start >= free && starts.contains(&start) && starts.contains(&end) && symbols > 1 {
            found.push((start, symbols));
            free = end;
        }
    }
    found
}

/// The saving less 0.95 standard errors, in sixteenths.
pub fn score(totals: Totals) -> i64 {
    (16.0 * (totals.saved as f64 - 0.95 * (totals.squares as f64).sqrt())) as i64
}
