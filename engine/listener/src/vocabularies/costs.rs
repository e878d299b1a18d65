//! Worst-case estimates of a request's time, made before the work is done. They decide whether it
//! runs on the listener's thread or on another.
//!
//! Size alone is no guide: an option can multiply the work, and so can the vocabulary. Most
//! requests take a small part of their estimate.

use lengthmax_tokenizer::{SpecialOptions, Tokenizer, WorstCase};

use crate::proto::lengthmax::EncodeOptions;

/// Nanoseconds of a slow core.
pub type Cost = u128;

/// The most that a request may cost on the listener's thread.
pub const MOST_INLINE: Cost = 2_000_000;
/// A stream yields the listener's thread to other calls after this much work.
pub const YIELD_AFTER: Cost = 200_000;

/// Parsing a byte of a protobuf message, and a byte of JSON.
const PARSED: Cost = 5;
const PARSED_JSON: Cost = 20;
/// Encoding: the overhead of each text of a batch, or segment of an input.
const TEXT: Cost = 200;
/// A step of a chat template.
const TEMPLATE_STEP: Cost = 50;
/// The finder of allowed special tokens: setting it up, compiling each byte of those tokens, and
/// one step of its search. The search can start afresh at every byte of the text.
const FINDER: Cost = 20_000;
const FINDER_BYTE: Cost = 3_000;
const FINDER_STEP: Cost = 6;
/// Details such as offsets: for each text or window, and for each byte or token in it.
const PART: Cost = 1_000;
const DESCRIBED: Cost = 30;
/// A stable prefix walks the trie from each of the last bytes, and tries each special token there.
const TAIL: Cost = 20_000;
const TAIL_BYTE: Cost = 4_000;
const TAIL_SPECIAL: Cost = 1_000;
/// For each token of the vocabulary: sorting it once for completions, and listing it as one.
const SORTED: Cost = 400;
const LISTED: Cost = 20;
/// Decoding: each id, known or reported as unknown, and each byte that its token could have.
const ID: Cost = 30;
const SPELLED: Cost = 3;
/// Looking for a stop string, and trying a byte as the start of one.
const STOP: Cost = 200;
const STOP_START: Cost = 200;
/// Writing a token as a message or as JSON of its own.
const SPELLED_OUT: Cost = 60;

pub fn parsing(bytes: usize) -> Cost {
    bytes as Cost * PARSED
}

pub fn parsing_json(bytes: usize) -> Cost {
    bytes as Cost * PARSED_JSON
}

/// How many steps of a chat template fit `allowance`.
pub fn template_steps(allowance: Cost) -> u64 {
    u64::try_from(allowance / TEMPLATE_STEP).unwrap_or(u64::MAX)
}

/// Estimates for one vocabulary. Each method returns the worst-case cost of some work.
pub struct Costs {
    /// Encoding one byte.
    byte: Cost,
    vocab_size: Cost,
    longest_token: Cost,
    specials: Cost,
    special_bytes: Cost,
    longest_special: Cost,
    /// How many ids `add_special_tokens` adds.
    usual_ends: usize,
}

impl Costs {
    pub fn new(tokenizer: &Tokenizer, worst_case: WorstCase) -> Self {
        // Special tokens cost nothing where one finder serves every request.
        let specials = tokenizer.specials().iter().filter(|_| worst_case.compiles_finder);
        let special_lengths: Vec<_> = specials.map(|(_, token)| token.len() as Cost).collect();
        let lengths = tokenizer.token_bytes().iter().map(<[u8]>::len);
        let usual = SpecialOptions { add_special_tokens: true, ..Default::default() };
        Self {
            byte: worst_case.nanoseconds_per_byte as Cost,
            vocab_size: tokenizer.vocab_size() as Cost,
            longest_token: lengths.max().unwrap_or(1) as Cost,
            specials: special_lengths.len() as Cost,
            special_bytes: special_lengths.iter().sum(),
            longest_special: special_lengths.into_iter().max().unwrap_or(0),
            usual_ends: tokenizer.compile_specials(&usual).map_or(0, |specials| specials.added()),
        }
    }

    /// The cost of encoding `count` texts that have `size` bytes in all.
    pub fn texts(&self, count: usize, size: usize, options: &EncodeOptions) -> Cost {
        let (count, size) = (count as Cost, size as Cost);
        let mut cost = count * TEXT + size * self.byte + self.finder(size, options);
        if options.reports_prefix() {
            let tail_bytes = size.min(count * self.longest_token);
            cost =
                2 * cost + count * (TAIL + self.specials * TAIL_SPECIAL) + tail_bytes * TAIL_BYTE;
        }
        if options.completions {
            cost += self.vocab_size * (SORTED + count * LISTED);
        }
        if options.wants_details() { cost + self.descriptions(count, size, options) } else { cost }
    }

    /// The cost of one input of `count` segments, which hold `size` bytes of text and `ids` ids.
    pub fn segments(&self, count: usize, size: usize, ids: usize, options: &EncodeOptions) -> Cost {
        let spelling = if options.wants_details() { self.ids(ids) } else { 0 };
        count as Cost * TEXT + spelling + self.texts(1, size + ids, options)
    }

    /// The cost of encoding `size` bytes, and of writing each token out in the reply. Every byte
    /// may be a token.
    pub fn tokens_spelled_out(&self, size: usize, options: &EncodeOptions) -> Cost {
        self.texts(1, size, options) + size as Cost * SPELLED_OUT
    }

    /// The cost of encoding `size` bytes of a rendered chat, and of writing its tokens out.
    pub fn chat(&self, size: usize) -> Cost {
        size as Cost * (self.byte + FINDER_STEP * self.longest_special + SPELLED_OUT)
    }

    /// The cost of decoding `count` ids.
    pub fn ids(&self, count: usize) -> Cost {
        count as Cost * (ID + SPELLED * self.longest_token)
    }

    /// The cost of searching for `stops` in the text of `ids` ids, and in the text that earlier
    /// requests held back as the possible start of a stop string.
    pub fn stops(&self, ids: usize, stops: &[String]) -> Cost {
        let longest = stops.iter().map(String::len).max().unwrap_or(0) as Cost;
        let searched = longest + ids as Cost * self.longest_token;
        stops.len() as Cost * (STOP + searched * SPELLED) + longest * STOP_START
    }

    fn finder(&self, size: Cost, options: &EncodeOptions) -> Cost {
        let named = options.allowed_special.len() as Cost;
        let spelled = match (options.allow_all_special, named) {
            (true, _) => self.special_bytes,
            (false, 0) => return 0,
            (false, _) => self.special_bytes.min(named * self.longest_special),
        };
        FINDER + (named + spelled) * FINDER_BYTE + size * FINDER_STEP * self.longest_special
    }

    fn descriptions(&self, count: Cost, size: Cost, options: &EncodeOptions) -> Cost {
        let (mut parts, mut described) = (count * (1 + options.truncation.is_some() as Cost), size);
        if let Some(windowing) = options.windows {
            let added = usize::from(options.add_bos)
                + usize::from(options.add_eot)
                + usize::from(options.add_special_tokens) * self.usual_ends;
            // Every byte may be a token. A window ends between characters, which can make it up to
            // three tokens shorter.
            let windows = size / (options.window_step(added).saturating_sub(3) as Cost).max(1);
            parts += windows;
            described += windows * size.min(windowing.overlap.into());
        }
        parts * PART + described * DESCRIBED
    }
}
