//! Marks that follow the tokens in a caller's strings through a template.

use std::iter;

use aho_corasick::Match;
use lengthmax_template::{Chat, Value, ValueKind};

use super::sanitize::Sanitizer;

/// A template compares these, and no added token is a threat for being one of them.
const ROLES: [&str; 5] = ["system", "developer", "user", "assistant", "tool"];

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    /// Before and after the token with this pattern.
    Opens(usize),
    Closes(usize),
    /// At the edge of a string that could be part of a token.
    Edge,
}

/// Whether `marks`, each after its place, say that the token that was `found` is the caller's. A
/// mark inside it does. So does its own mark on either side, or on both if `needs_both`.
pub fn is_marked(found: &Match, marks: &[(usize, Mark)], needs_both: bool) -> bool {
    let (start, end, pattern) = (found.start(), found.end(), found.pattern().as_usize());
    let from = marks.partition_point(|&(at, _)| at < start);
    let near = &marks[from..marks.partition_point(|&(at, _)| at <= end)];
    let is_opened = near.contains(&(start, Mark::Opens(pattern)));
    let is_closed = near.contains(&(end, Mark::Closes(pattern)));
    near.iter().any(|&(at, _)| start < at && at < end)
        || if needs_both { is_opened && is_closed } else { is_opened || is_closed }
}

/// Writes marks into a chat's strings, and reads them back.
pub struct Marker<'a> {
    sanitizer: &'a Sanitizer,
    /// A mark is this and a number. Digits survive escaping and changes of case, and a caller
    /// cannot guess them.
    secret: String,
    marks_edges: bool,
    pub has_marked: bool,
}

impl<'a> Marker<'a> {
    const NUMBER_DIGITS: usize = 7;

    pub fn new(sanitizer: &'a Sanitizer, marks_edges: bool) -> Self {
        // Its first digit comes nowhere else in it, so no text before a mark can begin one.
        let secret = iter::once('9').chain(iter::repeat_with(|| fastrand::digit(9)).take(15));
        Self { sanitizer, secret: secret.collect(), marks_edges, has_marked: false }
    }

    pub fn mark_chat(&mut self, chat: &Chat) -> Chat {
        let (messages, tools) = (self.mark(&chat.messages), self.mark(&chat.tools));
        let keywords = chat.keywords.iter().map(|(name, value)| (name.clone(), self.mark(value)));
        Chat { messages, tools, keywords: keywords.collect(), ..*chat }
    }

    fn mark(&mut self, value: &Value) -> Value {
        let items = || value.try_iter().into_iter().flatten();
        match (value.as_str(), value.kind()) {
            (Some(text), _) => self.mark_text(text).map_or_else(|| value.clone(), Value::from),
            (_, ValueKind::Seq) => items().map(|item| self.mark(&item)).collect(),
            (_, ValueKind::Map) => Value::from_pairs(items().map(|key| {
                (self.mark(&key), self.mark(&value.get_item(&key).unwrap_or_default()))
            })),
            _ => value.clone(),
        }
    }

    /// None if `text` needs no mark.
    fn mark_text(&mut self, text: &str) -> Option<String> {
        // Marks go inside the white space at either end, which a template may trim.
        let (core, sanitizer) = (text.trim(), self.sanitizer);
        if core.is_empty() || ROLES.contains(&text) {
            return None;
        }
        let end = text.trim_end().len();
        let start = end - core.len();
        let mut marks = Vec::new();
        if sanitizer.starts_unfinished(core) || sanitizer.is_inside_token(core) {
            marks.push((start, Mark::Edge));
        }
        for found in sanitizer.find(text) {
            let pattern = found.pattern().as_usize();
            let (is_first, is_last) = (found.start() <= start, found.end() >= end);
            if self.marks_edges || !is_first || is_last {
                marks.push((found.start(), Mark::Opens(pattern)));
            }
            if self.marks_edges || !is_last || is_first {
                marks.push((found.end(), Mark::Closes(pattern)));
            }
        }
        if sanitizer.ends_unfinished(core) {
            marks.push((end, Mark::Edge));
        }
        marks.sort_by_key(|&(at, _)| at);
        let (mut marked, mut done) = (String::new(), 0);
        for (at, mark) in marks {
            let number = match mark {
                Mark::Edge => 0,
                Mark::Opens(pattern) => 2 * pattern + 1,
                Mark::Closes(pattern) => 2 * pattern + 2,
            };
            let number = format!("{number:00$}", Self::NUMBER_DIGITS);
            marked.extend([&text[done..at], &self.secret, &number]);
            (done, self.has_marked) = (at, true);
        }
        (!marked.is_empty()).then(|| marked + &text[done..])
    }

    /// `marked` without its marks, and each of those after its place in what is left.
    pub fn take_marks(&self, marked: &str) -> (String, Vec<(usize, Mark)>) {
        let mut parts = marked.split(&self.secret);
        let (mut text, mut marks) = (parts.next().unwrap_or_default().to_owned(), Vec::new());
        for part in parts {
            let (number, rest) = part.split_at_checked(Self::NUMBER_DIGITS).unwrap_or(("", part));
            let mark = match number.parse::<usize>().unwrap_or(0) {
                0 => Mark::Edge,
                odd if odd % 2 == 1 => Mark::Opens(odd / 2),
                even => Mark::Closes(even / 2 - 1),
            };
            marks.push((text.len(), mark));
            text += rest;
        }
        (text, marks)
    }
}
