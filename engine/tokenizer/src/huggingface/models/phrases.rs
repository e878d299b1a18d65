//! Finding phrases among the words of a text: at each word, the longest that starts there.
//!
//! Every word that occurs in a phrase has a number, its symbol, and the phrases are a trie of
//! symbols. The word cache holds a word's symbol in place of its ids, so that finding it costs no
//! second lookup. The ids of all other words pass through unchanged.

use std::hint::select_unpredictable;
use std::ops::Range;

use lengthmax_core::background::give_way;
use lengthmax_core::train::Word;
use rustc_hash::FxHashMap;

use super::word_cache::GOLDEN_RATIO;

/// The bit that marks a symbol, so that the same id inside another word is not taken for it. The
/// other bits are the word's own id, which may be that of a phrase of one word.
const WORD: u32 = 1 << 31;
/// Set in the symbol of a word with no id of its own. The other bits are then the index of its ids
/// in `spelled_out`.
const SPELLED_OUT: u32 = 1 << 30;
/// The bit that marks a node of the trie. A node at the first level is just its word's symbol.
const NODE: u32 = 1 << 29;
/// A symbol that has no ids, and that no phrase reaches across. It stands for a word whose bytes
/// the model drops, and in `find` for a word that is in no phrase.
const GAP: u32 = WORD | SPELLED_OUT;
/// In place of an id, at a node where no phrase ends.
const NO_PHRASE: u32 = GAP;
const SYMBOLS_AT_ONCE: usize = 256;
/// The filter takes 32 KiB: thousands of phrases set few of its bits, and it stays in the
/// processor's cache.
const FILTER_BITS_LOG2: u32 = 18;

/// The phrases on top of a model's own tokenizer, which is called the base here.
pub struct Phrases {
    pub first_id: u32,
    /// In the order of their ids, as are `expansions`.
    pub texts: Vec<String>,
    expansions: Vec<Vec<u32>>,
    symbols: FxHashMap<String, u32>,
    spelled_out: Vec<Vec<u32>>,
    /// The edges of the trie, by a node and the next symbol.
    children: FxHashMap<(u32, u32), Child>,
    /// A bit for each key of `children`, by its hash. A clear bit saves the lookup.
    filter: Box<[u64; 1 << (FILTER_BITS_LOG2 - 6)]>,
}

struct Child {
    node: u32,
    /// The id of the phrase that ends here, or `NO_PHRASE`.
    phrase: u32,
}

/// The words of one phrase, each with the base's ids for it.
pub type Parts = Vec<(String, Vec<u32>)>;

impl Phrases {
    /// The phrases are distinct, and each has at least two tokens.
    pub fn new(first_id: u32, parts: &[Parts]) -> Self {
        let text = |words: &Parts| words.iter().map(|(word, _)| word.as_str()).collect();
        let expansion = |words: &Parts| words.iter().flat_map(|(_, ids)| ids).copied().collect();
        let mut phrases = Self {
            first_id,
            texts: parts.iter().map(text).collect(),
            expansions: parts.iter().map(expansion).collect(),
            symbols: FxHashMap::default(),
            spelled_out: vec![Vec::new()],
            children: FxHashMap::default(),
            filter: Box::new([0; _]),
        };
        // Phrases of one word come first, so that longer phrases use that word's symbol.
        for (words, id) in parts.iter().zip(first_id..) {
            if let [(word, _)] = &words[..] {
                phrases.symbols.insert(word.clone(), WORD | id);
            }
        }
        for (words, id) in parts.iter().zip(first_id..) {
            give_way();
            phrases.insert(words, id);
        }
        phrases
    }

    fn insert(&mut self, words: &Parts, id: u32) {
        let symbols: Vec<u32> = words.iter().map(|(word, ids)| self.intern(word, ids)).collect();
        let mut node = symbols[0];
        for (&symbol, length) in symbols[1..].iter().zip(2..) {
            let bit = filter_bit(node, symbol);
            self.filter[bit / 64] |= 1 << (bit % 64);
            let new = Child { node: NODE | self.children.len() as u32, phrase: NO_PHRASE };
            let child = self.children.entry((node, symbol)).or_insert(new);
            if length == symbols.len() {
                child.phrase = id;
            }
            node = child.node;
        }
    }

    fn intern(&mut self, word: &str, ids: &[u32]) -> u32 {
        *self.symbols.entry(word.into()).or_insert_with(|| match *ids {
            [id] => WORD | id,
            _ => {
                self.spelled_out.push(ids.into());
                WORD | SPELLED_OUT | (self.spelled_out.len() - 1) as u32
            }
        })
    }

    /// The base's ids for a phrase; `None` for any other id.
    pub fn expansion(&self, id: u32) -> Option<&[u32]> {
        self.expansions.get(id.checked_sub(self.first_id)? as usize).map(Vec::as_slice)
    }

    /// Appends the symbol of `word`, or if it is in no phrase, the ids that `merge` appends.
    pub fn push_symbols(
        &self,
        word: &str,
        symbols: &mut Vec<u32>,
        merge: impl FnOnce(&str, &mut Vec<u32>) -> tokenizers::Result<()>,
    ) -> tokenizers::Result<()> {
        let start = symbols.len();
        match self.symbols.get(word) {
            Some(&symbol) => symbols.push(symbol),
            None => merge(word, symbols)?,
        }
        symbols.extend((symbols.len() == start).then_some(GAP));
        Ok(())
    }

    /// Appends the ids of a text, given what `push_symbols` has made of its words.
    pub fn resolve(&self, symbols: &[u32], ids: &mut Vec<u32>) {
        ids.reserve(symbols.len());
        self.for_each_token(symbols, |id, _| match id.checked_sub(SPELLED_OUT) {
            Some(index) => ids.extend_from_slice(&self.spelled_out[index as usize]),
            None => ids.push(id),
        });
    }

    /// Finds the phrases among `words`, whose tokens are numbered from `first`. Returns the range
    /// of tokens that each replaces, and its id. This is the slower way, for words that have been
    /// encoded already.
    pub fn find(&self, words: &[Word], mut first: usize) -> Vec<(Range<usize>, u32)> {
        let symbol = |word: &Word| self.symbols.get(word.text.as_ref()?).copied();
        let symbols: Vec<u32> = words.iter().map(|word| symbol(word).unwrap_or(GAP)).collect();
        let (mut found, mut words) = (Vec::new(), words.iter());
        self.for_each_token(&symbols, |id, length| {
            let end = first + words.by_ref().take(length).map(|word| word.tokens).sum::<usize>();
            found.extend(self.expansion(id).map(|_| (first..end, id)));
            first = end;
        });
        found
    }

    /// Goes through `symbols` from the left, taking the longest phrase or else one symbol. `visit`
    /// gets the phrase's id, or the symbol without its `WORD` bit, and the number of symbols taken.
    #[inline]
    fn for_each_token(&self, mut symbols: &[u32], mut visit: impl FnMut(u32, usize)) {
        let mut longest = [(0, 0); SYMBOLS_AT_ONCE];
        while !symbols.is_empty() {
            give_way();
            let longest = &mut longest[..symbols.len().min(SYMBOLS_AT_ONCE)];
            self.find_longest(symbols, longest);
            let mut at = 0;
            while let Some(&(id, length)) = longest.get(at) {
                visit(id, length as usize);
                at += length as usize;
            }
            symbols = &symbols[at..];
        }
    }

    /// Fills in the id and the length of the longest token at each of the first `symbols`.
    ///
    /// The processor cannot predict how far a walk down the trie will get. So all walks take each
    /// step together, and the filter weeds them out with no branch, before any lookup.
    fn find_longest(&self, symbols: &[u32], longest: &mut [(u32, u32)]) {
        for (token, symbol) in longest.iter_mut().zip(symbols) {
            *token = (symbol & !WORD, 1);
        }
        // Where each walk started, and the node that it has reached.
        let (mut walks, mut walking) = ([(0, 0); SYMBOLS_AT_ONCE], 0);
        for (pair, start) in symbols.windows(2).zip(0..SYMBOLS_AT_ONCE as u32) {
            walks[walking] = (start, pair[0]);
            walking += usize::from(self.may_have_child(pair[0], pair[1]));
        }
        let mut length = 1;
        while walking > 0 {
            length += 1;
            for index in 0..std::mem::take(&mut walking) {
                let (start, node) = walks[index];
                let end = (start + length) as usize;
                let Some(child) = self.children.get(&(node, symbols[end - 1])) else { continue };
                let (token, longer) = (&mut longest[start as usize], (child.phrase, length));
                *token = select_unpredictable(child.phrase == NO_PHRASE, *token, longer);
                if let Some(&next) = symbols.get(end) {
                    walks[walking] = (start, child.node);
                    walking += usize::from(self.may_have_child(child.node, next));
                }
            }
        }
    }

    #[inline]
    fn may_have_child(&self, node: u32, symbol: u32) -> bool {
        let bit = filter_bit(node, symbol);
        self.filter[bit / 64] >> (bit % 64) & 1 == 1
    }
}

#[inline]
fn filter_bit(node: u32, symbol: u32) -> usize {
    let key = u64::from(symbol) << 32 | u64::from(node);
    (key.wrapping_mul(GOLDEN_RATIO) >> (64 - FILTER_BITS_LOG2)) as usize
}
