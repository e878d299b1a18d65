//! What each token and nominee is worth, measured against the real segmentation.
//!
//! The worth of a string is the tokens that a text needs without it, less those it needs with it,
//! the rest of the vocabulary staying as it is. For a nominee that is its gain, and for a token the
//! loss from dropping it, so the two can be compared. Ledgers of shards add up to that of the whole.

use std::ops::Range;

use super::lattice::{Lattice, Segmentation};
use super::lexicon::Roster;
use super::text::{pieces, windows};
use crate::Rule;
use crate::background::give_way;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Account {
    /// Tokens saved.
    pub saved: i64,
    /// The sum over pieces of the square of the saving there: large if few documents make it up.
    pub squares: u64,
    /// The places where the string is, or would be, taken.
    pub uses: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ledger {
    /// One for each entry of the lexicon, the 256 bytes first.
    pub accounts: Vec<Account>,
    /// The tokens that the text needs now.
    pub tokens: u64,
    pub characters: u64,
}

impl Ledger {
    /// Adds the figures of the packed text `shard`.
    pub fn appraise(&mut self, roster: &Roster, segmentation: Segmentation, shard: &[u8]) {
        self.accounts.resize(roster.links.len(), Account::default());
        let mut lattice = Lattice::default();
        let mut detours = Detours::default();
        let mut page = Page { lines: vec![Line::default(); roster.links.len()], open: Vec::new() };
        for window in windows(shard) {
            let window = &shard[window];
            lattice.parse(roster, segmentation, window);
            self.characters += segmentation.characters(window) as u64;
            for piece in pieces(window) {
                give_way();
                let text = piece.start..piece.end - 1;
                self.tokens += (lattice.remaining[text.start] - lattice.remaining[text.end]) as u64;
                match segmentation {
                    Segmentation::Rule(Rule::Longest) | Segmentation::Phrases => {
                        appraise_longest(roster, &lattice, text, &mut page)
                    }
                    Segmentation::Rule(Rule::Words) => {
                        appraise_words(roster, &lattice, window, text, &mut page)
                    }
                    Segmentation::Rule(Rule::Fewest) => {
                        detours.appraise(roster, &lattice, text, &mut page)
                    }
                }
                page.post(&mut self.accounts);
            }
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        self.accounts.resize(self.accounts.len().max(other.accounts.len()), Account::default());
        for (account, other) in self.accounts.iter_mut().zip(&other.accounts) {
            account.saved = account.saved.saturating_add(other.saved);
            account.squares = account.squares.saturating_add(other.squares);
            account.uses = account.uses.saturating_add(other.uses);
        }
        self.tokens = self.tokens.saturating_add(other.tokens);
        self.characters = self.characters.saturating_add(other.characters);
    }

    /// The ledger as varints, about five bytes an account, to send to another machine.
    pub fn pack(&self) -> Vec<u8> {
        let zigzag = |number: i64| (number << 1 ^ number >> 63) as u64;
        let figures = self.accounts.iter().flat_map(|a| [zigzag(a.saved), a.squares, a.uses]);
        let mut packed = Vec::new();
        for mut figure in [self.tokens, self.characters].into_iter().chain(figures) {
            while figure >= 0x80 {
                packed.push(figure as u8 | 0x80);
                figure >>= 7;
            }
            packed.push(figure as u8);
        }
        packed
    }

    pub fn unpack(packed: &[u8]) -> Option<Self> {
        let figures: Vec<u64> = (packed.split_inclusive(|&byte| byte < 0x80))
            .map(|varint| varint.iter().rfold(0, |high, byte| high << 7 | u64::from(byte & 0x7F)))
            .collect();
        let (&[tokens, characters], figures) = figures.split_first_chunk()?;
        let (accounts, []) = figures.as_chunks() else {
            return None;
        };
        let account = |&[saved, squares, uses]: &[u64; 3]| Account {
            saved: (saved >> 1) as i64 ^ -((saved & 1) as i64),
            squares,
            uses,
        };
        Some(Self { accounts: accounts.iter().map(account).collect(), tokens, characters })
    }
}

/// Under `longest` a nominee is taken wherever it starts on the path, even where that does harm,
/// and without a token the next-longest is taken.
fn appraise_longest(roster: &Roster, lattice: &Lattice, text: Range<usize>, page: &mut Page) {
    for at in lattice.path(text.start, text.end) {
        for (entry, link) in roster.matches(lattice.longest[at]) {
            let end = at + usize::from(link.len);
            if link.is_token {
                page.note(entry, at..end, -lattice.saving(at, at + usize::from(link.fallback_len)));
                break;
            }
            page.note(entry, at..end, lattice.saving(at, end));
        }
    }
}

/// As under `longest`, but a string counts only where it would not cut a word.
fn appraise_words(
    roster: &Roster,
    lattice: &Lattice,
    window: &[u8],
    text: Range<usize>,
    page: &mut Page,
) {
    for at in lattice.path(text.start, text.end) {
        let rest = &window[at..];
        let matches = roster.matches(lattice.longest[at]);
        for (entry, link) in matches.filter(|(_, link)| !link.cuts_word(rest)) {
            let end = at + usize::from(link.len);
            if link.is_token {
                let fallback_end = at + usize::from(roster.whole_token_len(link.shorter, rest));
                page.note(entry, at..end, -lattice.saving(at, fallback_end));
                break;
            }
            page.note(entry, at..end, lattice.saving(at, end));
        }
    }
}

/// Under `fewest` a nominee may help from any position, and a token is missed only by as much as
/// the cheapest way round it costs.
#[derive(Default)]
struct Detours {
    /// The fewest tokens from the start of the piece to each position.
    reached: Vec<i32>,
    /// For each token on the path: its start, its entry, and the extra cost of avoiding it.
    path: Vec<(usize, usize, i32)>,
}

impl Detours {
    /// A position whose best parse is longer than the best of all by more than this is not
    /// explored: it almost never offers the cheapest detour.
    const MAX_SLACK: i32 = 1;

    fn appraise(
        &mut self,
        roster: &Roster,
        lattice: &Lattice,
        text: Range<usize>,
        page: &mut Page,
    ) {
        let best = lattice.remaining[text.start];
        self.reached.clear();
        self.reached.resize(text.len() + 1, i32::MAX / 2);
        self.reached[0] = 0;
        self.path.clear();
        self.path.extend(lattice.path(text.start, text.end).map(|at| (at, 0, i32::MAX)));

        let mut ahead = 0;
        for at in text.clone() {
            ahead += usize::from(self.path.get(ahead).is_some_and(|token| token.0 < at));
            let so_far = self.reached[at - text.start];
            if so_far + lattice.remaining[at] - best > Self::MAX_SLACK {
                continue;
            }
            for (entry, link) in roster.matches(lattice.longest[at]) {
                let end = at + usize::from(link.len);
                let extra = so_far + 1 + lattice.remaining[end] - best;
                if !link.is_token {
                    if extra < 0 {
                        page.note(entry, at..end, -extra);
                    }
                    continue;
                }
                let reached = &mut self.reached[end - text.start];
                *reached = (*reached).min(so_far + 1);
                // Every parse covers a token's first byte by exactly one edge.
                for token in self.path[ahead..].iter_mut().take_while(|token| token.0 < end) {
                    if token.0 == at && link.len == lattice.step[at] {
                        token.1 = entry;
                    } else {
                        token.2 = token.2.min(extra);
                    }
                }
            }
        }
        for &(at, entry, extra) in &self.path {
            if lattice.step[at] > 1 {
                page.note(entry, at..lattice.after(at), extra);
            }
        }
    }
}

/// The figures of one piece, before they go into the accounts.
struct Page {
    lines: Vec<Line>,
    open: Vec<u32>,
}

#[derive(Clone, Copy, Default)]
struct Line {
    saved: i32,
    uses: u32,
    /// Where the latest use ended. One that overlaps it could not be taken as well.
    end: u32,
}

impl Page {
    #[inline]
    fn note(&mut self, entry: usize, place: Range<usize>, saved: i32) {
        let line = &mut self.lines[entry];
        if place.start < line.end as usize {
            return;
        }
        if line.uses == 0 {
            self.open.push(entry as u32);
        }
        *line = Line { saved: line.saved + saved, uses: line.uses + 1, end: place.end as u32 };
    }

    fn post(&mut self, accounts: &mut [Account]) {
        for entry in self.open.drain(..) {
            let line = std::mem::take(&mut self.lines[entry as usize]);
            let account = &mut accounts[entry as usize];
            account.saved += i64::from(line.saved);
            account.squares += u64::from(line.saved.unsigned_abs()).pow(2);
            account.uses += u64::from(line.uses);
        }
    }
}
