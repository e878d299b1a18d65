//! Proposes strings that would shorten the real encoding of a sample.

use std::collections::HashSet;

use super::lattice::Lattice;
use super::lexicon::Roster;
use super::scoreboard::{Candidate, RollingHash, tally};
use super::text::{Sample, pieces};
use super::{Search, StopSignal, Stopped};
use crate::Rule;

pub fn knob(name: &str, default: i64) -> i64 {
    std::env::var(name).map_or(default, |v| v.parse().unwrap())
}

/// The most promising strings that are not tokens, best first.
///
/// Only the places where a string would help are counted here; a ledger also finds the harm.
pub fn nominate(
    sample: &Sample,
    roster: &Roster,
    rule: Rule,
    search: &Search,
    stop: &StopSignal,
) -> Result<Vec<Vec<u8>>, Stopped> {
    let text = sample.bytes();
    let (mode, reach) = (knob("K_MODE", 0), knob("K_REACH", 2));
    let board =
        tally(text, search, &HashSet::new(), stop, |lattice: &mut Lattice, window, seen| {
            let (offset, window) = (window.start, &text[window]);
            lattice.parse(roster, rule, window);
            let hash = RollingHash::over(window);
            for piece in pieces(window) {
                let last = piece.end - 1;
                for start in lattice.path(piece.start, last) {
                    let mut propose = |end: usize| {
                        let saving = lattice.saving(start, end);
                        if saving > 0 && search.shape.fits(window, start, end) {
                            let (key, position) = (hash.key(start, end), (offset + start) as u32);
                            seen.push(Candidate { key, position, score: saving as u32 });
                        }
                    };
                    // Three more tokens at most, so that even a four-byte character can be reached.
                    let reach = if window[start] >= 0xF0 { 3 } else { reach as usize };
                    let following = lattice.path(lattice.after(start), last).take(reach);
                    for (index, next) in following.enumerate() {
                        let end = lattice.after(next);
                        if index == 0 || mode == 2 {
                            (next + 1..end)
                                .filter(|&at| mode == 1 || is_word_edge(window, at))
                                .for_each(&mut propose);
                        }
                        propose(end);
                    }
                }
            }
        })?;
    let strings = board.iter().map(|candidate| candidate.string(text));
    Ok(strings.filter(|string| search.shape.admits(string)).map(Vec::from).collect())
}

/// Anywhere but between two ASCII letters: other scripts need not mark their words at all.
fn is_word_edge(text: &[u8], at: usize) -> bool {
    !(text[at - 1].is_ascii_alphabetic() && text[at].is_ascii_alphabetic())
}
