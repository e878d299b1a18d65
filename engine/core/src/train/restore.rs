//! Takes back the tokens that refinement should not have dropped.
//!
//! A ledger values each token as if all others stayed. That fails for tokens that stand in for one
//! another, as those of a long run of `0` do: each looks free to drop, and all leave together. Once
//! they are gone, a ledger shows what they were worth.

use std::cmp::Reverse;

use super::exchange::{Moves, ranked};
use super::ledger::Ledger;
use super::lexicon::{BYTES, Roster, Standing};

/// The new standing of each string, where the nominees are the tokens that were dropped.
///
/// A nominee comes back if it is worth more than the median token, or for as long as the text needs
/// `excess` tokens too many. It takes one of `vacancies`, or else the place of the token that saves
/// least. It comes back as fixed, so that the same mistake cannot drop it again.
pub fn restore(roster: &Roster, ledger: &Ledger, vacancies: usize, excess: i64) -> Vec<Standing> {
    let saved = |entry: usize| ledger.accounts[entry].saved;
    let worth = |entry: usize| ledger.accounts[entry].worth();

    let mut tokens = ranked(roster, ledger, Standing::Token);
    let median_worth = tokens.get(tokens.len() / 2).map_or(0, |&token| worth(token));
    tokens.sort_by_key(|&token| saved(token));
    let mut moves = Moves::new(roster, |entry| roster.links[entry].is_token);
    let leaving = tokens.into_iter().filter(|&token| moves.claim(token)).map(Some);
    let mut places = std::iter::repeat_n(None, vacancies).chain(leaving);

    let mut nominees = ranked(roster, ledger, Standing::Nominee);
    nominees.sort_by_key(|&nominee| Reverse(saved(nominee)));

    // Savings overlap, so they add up to less than their sum.
    let mut still_to_save = excess.saturating_mul(2);
    let mut standings = roster.standings.clone();
    let mut superseded = vec![false; standings.len()];
    for nominee in nominees {
        if superseded[nominee] || (worth(nominee) <= median_worth && still_to_save <= 0) {
            continue;
        }
        let Some(displaced) = places.next() else { break };
        let gain = saved(nominee) - displaced.map_or(0, saved).max(0);
        if gain <= 0 {
            break;
        }
        still_to_save -= gain;
        standings[nominee] = Standing::Fixed;
        if let Some(token) = displaced {
            standings[token] = Standing::Nominee;
        }
        roster.lexicon.prefixes(nominee).for_each(|prefix| superseded[prefix] = true);
    }
    standings.split_off(BYTES)
}
