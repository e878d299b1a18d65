//! Estimates what one core could reach, from the lookups that a byte needs and what one costs.
//!
//! The lookups here are spread evenly over the table. Real ones favour the common states, and so
//! hit the cache more often.

use std::collections::HashSet;
use std::hint::black_box;

use lengthmax_core::{Encoder, Vocabulary};

use crate::{ROUNDS, Result, timed};

const LOOKUPS: usize = 1 << 22;

/// Prints the lookups in a kilobyte, and the MB/s that they would allow if nothing else took time.
pub fn estimate(vocabulary: &Vocabulary, documents: &[&[u8]]) -> Result<()> {
    let encoder = Encoder::new(vocabulary)?;
    let states: HashSet<&[u8]> = (vocabulary.learned())
        .flat_map(|(_, token)| (1..=token.len()).map(|len| &token[..len]))
        .collect();
    let inner: HashSet<&[u8]> = states.iter().map(|state| &state[..state.len() - 1]).collect();
    let mut lookups = 0;
    for &(mut text) in documents {
        while let Some(token) = encoder.longest_match(text) {
            // A token's first byte needs none. Every later one does, until the walk cannot go on.
            lookups += (1..text.len()).take_while(|&len| inner.contains(&text[..len])).count();
            text = &text[token.len..];
        }
    }
    let per_byte = lookups as f64 / documents.concat().len() as f64;
    println!("lookups in 1,000 bytes\t{}", per_byte * 1e3);
    println!("kilobytes of states\t{}", (states.len() * size_of::<u32>()) as f64 / 1e3);

    let table = one_random_cycle(states.len());
    let mut order = table.clone();
    order.reverse();
    let in_turn = || (0..LOOKUPS).fold(0, |at, _| table[at as usize]);
    let overlapped = || {
        let pass = |table: &[u32]| order.iter().fold(0, |all, &at| all ^ table[at as usize]);
        (0..LOOKUPS / order.len()).fold(0, |all, _| all ^ pass(black_box(&table)))
    };
    let rate = |count: usize, work: &dyn Fn() -> u32| count as f64 / seconds(work) / per_byte / 1e6;
    println!("MB/s if each lookup waits for the last\t{}", rate(LOOKUPS, &in_turn));
    let whole_passes = LOOKUPS - LOOKUPS % order.len();
    println!("MB/s if all lookups overlap\t{}", rate(whole_passes, &overlapped));
    Ok(())
}

/// A table in which each entry names the next, and all are visited.
fn one_random_cycle(len: usize) -> Vec<u32> {
    let (mut table, mut rng) = (Vec::from_iter(0..len as u32), fastrand::Rng::with_seed(0));
    (1..len).rev().for_each(|at| table.swap(at, rng.usize(..at)));
    table
}

fn seconds(work: &dyn Fn() -> u32) -> f64 {
    (0..ROUNDS).map(|_| timed(|| black_box(work())).1).fold(f64::INFINITY, f64::min)
}
