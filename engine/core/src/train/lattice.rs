//! How a vocabulary would encode a window of text from each of its positions.

use super::lexicon::Roster;
use crate::Rule;

/// Buffers that are reused from window to window.
#[derive(Default)]
pub struct Lattice {
    /// The longest entry, token or nominee, that starts at each position.
    pub longest: Vec<u32>,
    /// The length of the token that the rule takes at each position.
    pub step: Vec<u8>,
    /// The tokens needed from each position to the end.
    pub remaining: Vec<i32>,
}

impl Lattice {
    pub fn parse(&mut self, roster: &Roster, rule: Rule, window: &[u8]) {
        roster.lexicon.scanner.scan(window, &mut self.longest);
        self.step.resize(window.len(), 0);
        self.remaining.resize(window.len() + 1, 0);
        let remaining = &mut self.remaining[..];
        remaining[window.len()] = 0;
        for (at, (&longest, step)) in self.longest.iter().zip(&mut self.step).enumerate().rev() {
            *step = match rule {
                Rule::Longest => roster.token_len[longest as usize],
                Rule::Words => roster.whole_token_len(longest, &window[at..]),
                Rule::Fewest => (roster.matches(longest))
                    .filter_map(|(_, link)| link.is_token.then_some(link.len))
                    .min_by_key(|&len| remaining[at + usize::from(len)])
                    .unwrap_or(1),
            };
            remaining[at] = 1 + remaining[at + usize::from(*step)];
        }
    }

    /// Where the token that starts at `at` ends.
    pub fn after(&self, at: usize) -> usize {
        at + usize::from(self.step[at])
    }

    /// The start of each token from `start`, which must be one, up to `end`.
    pub fn path(&self, start: usize, end: usize) -> impl Iterator<Item = usize> + '_ {
        let within = move |at: usize| (at < end).then_some(at);
        std::iter::successors(within(start), move |&at| within(self.after(at)))
    }

    /// The tokens saved, or if negative lost, by taking `start..end` as one on the way.
    pub fn saving(&self, start: usize, end: usize) -> i32 {
        self.remaining[start] - 1 - self.remaining[end]
    }
}
