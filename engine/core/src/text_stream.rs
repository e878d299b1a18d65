//! The text of a generation, released as it becomes certain.

use std::mem;
use std::sync::Arc;

use memchr::memmem;

use crate::{Error, Result};

/// Turns decoded bytes into text, never releasing half a character or any part of a stop string.
#[derive(Clone, Debug)]
pub struct TextStream {
    /// Sorted.
    stops: Arc<[String]>,
    /// Text that may turn out to be the start of a stop string.
    pub held: String,
    /// The first bytes of a character.
    pub unfinished: Vec<u8>,
}

/// Text that has become certain.
#[derive(Debug, PartialEq, Eq)]
pub struct Released<'a> {
    /// Whole characters, with no part of a stop string.
    pub text: String,
    /// The stop string that came right after `text`, and so ended the generation.
    pub stop: Option<&'a str>,
}

impl TextStream {
    /// `prompt` is the text before the generation. It is neither released nor searched for stop
    /// strings. Only if it ends inside a character are those bytes kept, to be completed.
    pub fn new(mut stops: Vec<String>, prompt: &[u8]) -> Result<Self> {
        if stops.iter().any(String::is_empty) {
            return Err(Error::InvalidSetting("a stop string must not be empty".into()));
        }
        stops.sort_unstable();
        let unfinished = prompt[start_of_unfinished(prompt)..].to_vec();
        Ok(Self { stops: stops.into(), held: String::new(), unfinished })
    }

    /// The stop strings, sorted.
    pub fn stops(&self) -> &[String] {
        &self.stops
    }

    /// Bytes that are not UTF-8 become U+FFFD, just as if all were decoded at once.
    pub fn push(&mut self, bytes: &[u8]) -> Released<'_> {
        let mut whole = mem::take(&mut self.unfinished);
        whole.extend_from_slice(bytes);
        self.unfinished = whole.split_off(start_of_unfinished(&whole));
        self.release(&whole, false)
    }

    /// Releases all that was held back.
    pub fn finish(&mut self) -> Released<'_> {
        let rest = mem::take(&mut self.unfinished);
        self.release(&rest, true)
    }

    fn release(&mut self, bytes: &[u8], is_last: bool) -> Released<'_> {
        let mut text = mem::take(&mut self.held);
        let searched = text.len();
        text += &String::from_utf8_lossy(bytes);
        // The earliest end wins, so that the result does not depend on how the ids were grouped.
        let found = self.stops.iter().filter_map(|stop| {
            let from = searched.saturating_sub(stop.len() - 1);
            let start = from + memmem::find(&text.as_bytes()[from..], stop.as_bytes())?;
            Some((start + stop.len(), start, stop.as_str()))
        });
        if let Some((_, start, stop)) = found.min() {
            text.truncate(start);
            return Released { text, stop: Some(stop) };
        }
        if !is_last {
            self.held = text.split_off(start_of_partial(&text, &self.stops));
        }
        Released { text, stop: None }
    }
}

/// Where a character starts that more bytes could complete; else the end of `bytes`.
fn start_of_unfinished(bytes: &[u8]) -> usize {
    let is_cut_short = |&start: &usize| {
        str::from_utf8(&bytes[start..])
            .is_err_and(|error| error.valid_up_to() == 0 && error.error_len().is_none())
    };
    (bytes.len().saturating_sub(3)..bytes.len()).find(is_cut_short).unwrap_or(bytes.len())
}

/// Where the longest suffix of `text` begins that is a prefix of one of the sorted `stops`. The
/// length of `text` if there is none.
fn start_of_partial(text: &str, stops: &[String]) -> usize {
    let longest = stops.iter().map(String::len).max().unwrap_or(0);
    let starts_a_stop = |end: &str| {
        let nearest = stops.partition_point(|stop| stop.as_str() < end);
        stops.get(nearest).is_some_and(|stop| stop.starts_with(end))
    };
    (text.len().saturating_sub(longest)..text.len())
        .find(|&at| text.get(at..).is_some_and(starts_a_stop))
        .unwrap_or(text.len())
}
