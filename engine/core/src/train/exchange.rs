//! Acts on a ledger: the tokens worth least leave, and the nominees worth most come in.

use std::cmp::Reverse;

use super::ledger::{Account, Ledger};
use super::lexicon::{BYTES, Roster, Standing};

/// The sizes that one exchange aims at. Fixed tokens count in none of them.
#[derive(Clone, Copy, Debug)]
pub struct Quota {
    /// The tokens that stay, at most.
    pub keep: usize,
    /// The tokens after nominees have come in, at most.
    pub fill: usize,
}

impl Account {
    /// A cautious estimate of the saving on other text like this: the measured one, less almost
    /// one standard error. That is large for a string that a few documents repeat often.
    pub(super) fn worth(&self) -> i64 {
        const SCALE: f64 = 16.0;
        const CAUTION: f64 = 0.95;
        // IEEE 754 fixes the result of each of these operations, so all machines agree.
        (SCALE * (self.saved as f64 - CAUTION * (self.squares as f64).sqrt())) as i64
    }
}

/// The entries of one standing, best first. `ledger` has an account for each entry.
pub(super) fn ranked(roster: &Roster, ledger: &Ledger, standing: Standing) -> Vec<usize> {
    let mut entries: Vec<_> = (ledger.accounts.iter().zip(&roster.standings).enumerate())
        .filter(|(_, (_, other))| **other == standing)
        .map(|(entry, (account, _))| (Reverse(account.worth()), Reverse(account.uses), entry))
        .collect();
    entries.sort_unstable();
    entries.into_iter().map(|(.., entry)| entry).collect()
}

/// The new standing of each string. A token that is never used leaves whatever the quota.
///
/// A worth holds only while the rest of the vocabulary stays, so two strings of which one starts
/// with the other, and which may thus stand in for each other, do not move in the same exchange.
pub fn exchange(roster: &Roster, ledger: &Ledger, quota: Quota) -> Vec<Standing> {
    let mut tokens = ranked(roster, ledger, Standing::Token);
    tokens.retain(|&token| ledger.accounts[token].uses > 0);
    tokens.reverse();
    while tokens.len() > quota.keep {
        let mut excess = tokens.len() - quota.keep;
        let mut moves = Moves::new(roster, |entry| roster.links[entry].is_token);
        tokens.retain(|&token| {
            let leaves = excess > 0 && moves.claim(token);
            excess -= usize::from(leaves);
            !leaves
        });
    }

    let mut moves = Moves::new(roster, |_| true);
    let nominees = (ranked(roster, ledger, Standing::Nominee).into_iter())
        .filter(|&entry| ledger.accounts[entry].saved > 0 && ledger.accounts[entry].uses > 1)
        .filter(|&entry| moves.claim(entry))
        .take(quota.fill.saturating_sub(tokens.len()));

    let mut standings: Vec<Standing> = (roster.standings.iter())
        .map(|&old| if old == Standing::Fixed { old } else { Standing::Nominee })
        .collect();
    for entry in tokens.into_iter().chain(nominees) {
        standings[entry] = Standing::Token;
    }
    standings.split_off(BYTES)
}

/// The strings worth carrying into a new lexicon, by index: the tokens under the new `standings`,
/// the fixed ones first and in their order, the others most used first; then the best `nominees`.
pub fn shortlist(standings: &[Standing], ledger: &Ledger, nominees: usize) -> Vec<usize> {
    let account = |index: usize| ledger.accounts.get(BYTES + index).copied().unwrap_or_default();
    let with = |standing| (0..standings.len()).filter(move |&index| standings[index] == standing);
    let mut tokens: Vec<usize> = with(Standing::Token).collect();
    tokens.sort_by_key(|&index| Reverse(account(index).uses));
    let mut others: Vec<usize> = with(Standing::Nominee).collect();
    others.sort_by_cached_key(|&index| Reverse(account(index).worth()));
    with(Standing::Fixed).chain(tokens).chain(others.into_iter().take(nominees)).collect()
}

/// Keeps an entry and its nearest prefix from both moving.
pub(super) struct Moves<'a, F> {
    roster: &'a Roster,
    counts: F,
    moved: Vec<bool>,
    pinned: Vec<bool>,
}

impl<'a, F: Fn(usize) -> bool> Moves<'a, F> {
    pub(super) fn new(roster: &'a Roster, counts: F) -> Self {
        let none = vec![false; roster.links.len()];
        Self { roster, counts, moved: none.clone(), pinned: none }
    }

    pub(super) fn claim(&mut self, entry: usize) -> bool {
        let prefix = self.roster.lexicon.prefixes(entry).skip(1).find(|&e| (self.counts)(e));
        if self.pinned[entry] || prefix.is_some_and(|prefix| self.moved[prefix]) {
            return false;
        }
        self.moved[entry] = true;
        if let Some(prefix) = prefix {
            self.pinned[prefix] = true;
        }
        true
    }
}
