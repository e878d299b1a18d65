//! Marks that follow the tokens in a caller's strings through a template.
//!
//! A mark is a run of digits that is written into a string before rendering, and taken out of the
//! rendered text again. `sanitize` explains what for.

use std::collections::HashSet;
use std::iter;

use aho_corasick::Match;
use lengthmax_template::{Chat, Error, Value, ValueKind, is_space};

use super::controls::Controls;

const MAX_MARKS: usize = 200_000;
const NUMBER_DIGITS: usize = 7;
/// Never marked, since templates build tokens from roles on purpose, such as `<|user|>`.
const ROLES: [&str; 5] = ["system", "developer", "user", "assistant", "tool"];
/// Never marked either, since these keys are looked up before any template sees a message.
const FIELDS: [&str; 5] = ["content", "text", "reasoning", "reasoning_content", "thinking"];

/// What `sanitize` must know of a template, so that its marks do not change what the template does.
pub struct TemplateAnalysis {
    /// The words that follow a dot or stand alone in quotes, and `ROLES` and `FIELDS`.
    names: HashSet<String>,
    /// The string literals that are passed to `split`.
    separators: HashSet<String>,
}

impl TemplateAnalysis {
    pub fn of(source: &str) -> Self {
        let is_in_name = |character: char| character.is_ascii_alphanumeric() || character == '_';
        let names = source.match_indices(['.', '"', '\'']).filter_map(|(at, sign)| {
            let rest = &source[at + 1..];
            let (name, after) = rest.split_at(rest.find(|it| !is_in_name(it))?);
            (sign == "." || after.starts_with(sign)).then_some(name)
        });
        let separators = source.split("split(").skip(1).filter_map(|arguments| {
            let quote = arguments.chars().next().filter(|it| matches!(it, '"' | '\''))?;
            arguments.split(quote).nth(1)
        });
        Self {
            names: names.chain(ROLES).chain(FIELDS).map(String::from).collect(),
            separators: separators.map(String::from).collect(),
        }
    }

    /// Whether the template may look up a field of this name, or compare a value with it.
    pub fn knows(&self, name: &str) -> bool {
        self.names.contains(name)
    }

    /// Whether the template splits strings at `token`, as Qwen's does at `</think>`.
    pub fn splits_at(&self, token: &str) -> bool {
        self.separators.contains(token)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    /// `Opens` goes before a token and `Closes` after it. The number is the token's pattern in the
    /// finder of `Controls`.
    Opens(usize),
    Closes(usize),
    /// In or beside text that could become part of a token.
    Fragment,
}

/// Which marks to write. Marks can change what a template does, so if `Full` fails, the others are
/// tried in turn. Each leaves out some marks that are known to do that.
#[derive(Clone, Copy, PartialEq)]
pub enum Marking {
    Full,
    /// A token at one end of a string gets no mark on its outer side. For a template that tests how
    /// a string begins or ends.
    NotAtEdges,
    /// The tokens around an answer's `<think>` block get no marks. For a template that takes that
    /// block out, and tests or rewrites it.
    NotAroundThoughts,
}

/// Where a string stands in its chat, which decides how it is marked.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Key,
    /// The `content` of an assistant's message.
    Answer,
    Other,
}

/// Writes marks into a chat's strings, and reads them back.
pub struct Marker<'a> {
    controls: &'a Controls,
    analysis: &'a TemplateAnalysis,
    marking: Marking,
    /// Random digits. A mark is these, followed by the number of its `Mark`. Digits survive
    /// escaping and changes of case, and a caller cannot guess them.
    secret: String,
    count: usize,
}

impl<'a> Marker<'a> {
    pub fn new(controls: &'a Controls, analysis: &'a TemplateAnalysis, marking: Marking) -> Self {
        // The secret's only 9 is its first digit, so a match of it cannot start in the text just
        // before a mark.
        let secret = iter::once('9').chain(iter::repeat_with(|| fastrand::digit(9)).take(15));
        Self { controls, analysis, marking, secret: secret.collect(), count: 0 }
    }

    /// A copy of `chat` with marks in its strings; none if no string needs a mark.
    pub fn mark_chat(&mut self, chat: &Chat) -> Result<Option<Chat>, Error> {
        let mut mark = |value| self.mark(value, Part::Other);
        let (messages, tools) = (mark(&chat.messages), mark(&chat.tools));
        let keywords = chat.keywords.iter().map(|(name, value)| (name.clone(), mark(value)));
        let marked = Chat { messages, tools, keywords: keywords.collect(), ..*chat };
        if self.count > MAX_MARKS {
            return Err(Error::Invalid(
                "the chat spells too many control tokens to sanitize".into(),
            ));
        }
        Ok((self.count > 0).then_some(marked))
    }

    /// Takes the marks out of `marked`. Returns the text that is left, and each mark with its
    /// offset in that text.
    pub fn take_marks(&self, marked: &str) -> (String, Vec<(usize, Mark)>) {
        let mut parts = marked.split(&self.secret);
        let (mut text, mut marks) = (parts.next().unwrap_or_default().to_owned(), Vec::new());
        for part in parts {
            let (number, rest) = part.split_at_checked(NUMBER_DIGITS).unwrap_or(("", part));
            marks.push((text.len(), Mark::from_number(number.parse().unwrap_or(0))));
            text += rest;
        }
        (text, marks)
    }

    fn mark(&mut self, value: &Value, part: Part) -> Value {
        let items = || value.try_iter().into_iter().flatten();
        match (value.as_str(), value.kind()) {
            (Some(text), _) => {
                self.mark_text(text, part).map_or_else(|| value.clone(), Value::from)
            }
            (_, ValueKind::Seq) => items().map(|item| self.mark(&item, Part::Other)).collect(),
            (_, ValueKind::Map) => Value::from_pairs(items().map(|key| {
                let is_answer = key.as_str() == Some("content")
                    && value.get_attr("role").is_ok_and(|role| role.as_str() == Some("assistant"));
                let item = value.get_item(&key).unwrap_or_default();
                let part = if is_answer { Part::Answer } else { Part::Other };
                (self.mark(&key, Part::Key), self.mark(&item, part))
            })),
            _ => value.clone(),
        }
    }

    /// None if `text` needs no mark.
    fn mark_text(&mut self, text: &str, part: Part) -> Option<String> {
        if self.count > MAX_MARKS || self.analysis.knows(text) {
            return None;
        }
        let mut marks = self.around_tokens(text, part);
        marks.extend(self.in_fragments(text, part).into_iter().map(|at| (at, Mark::Fragment)));
        marks.sort_by_key(|&(at, _)| at);
        self.count += marks.len();
        let (mut marked, mut done) = (String::new(), 0);
        for (at, mark) in marks {
            let number = format!("{:01$}", mark.number(), NUMBER_DIGITS);
            marked.extend([&text[done..at], &self.secret, &number]);
            done = at;
        }
        (!marked.is_empty()).then(|| marked + &text[done..])
    }

    /// The marks for the whole tokens that `text` spells, each with its offset.
    fn around_tokens(&self, text: &str, part: Part) -> Vec<(usize, Mark)> {
        let mut tokens: Vec<_> = self.controls.find(text).take(MAX_MARKS).collect();
        if (self.marking, part) == (Marking::NotAroundThoughts, Part::Answer)
            && let Some(closing) = tokens.iter().position(|found| {
                let (first, token) = (&text[tokens[0].range()], &text[found.range()]);
                token != first && token.replace('/', "") == first && self.analysis.splits_at(token)
            })
        {
            tokens.remove(closing);
            tokens.remove(0);
        }
        let (start, end) = visible_ends(text);
        let marks = |found: Match| {
            let (is_first, is_last) = (found.start() <= start, found.end() >= end);
            // A token always keeps one of its marks.
            let keeps_both = self.marking != Marking::NotAtEdges || is_first == is_last;
            let pattern = found.pattern().as_usize();
            let opens = (keeps_both || is_last).then_some((found.start(), Mark::Opens(pattern)));
            let closes = (keeps_both || is_first).then_some((found.end(), Mark::Closes(pattern)));
            opens.into_iter().chain(closes)
        };
        tokens.into_iter().flat_map(marks).collect()
    }

    /// The places where the template's text, or another string, could join `text` into a token.
    fn in_fragments(&self, text: &str, part: Part) -> Vec<usize> {
        let (controls, (start, end)) = (self.controls, visible_ends(text));
        let (visible, mut places) = (&text[start..end], Vec::new());
        places.extend(controls.starts_unfinished(visible).then_some(start));
        places.extend(controls.ends_unfinished(visible).then_some(end));
        // A template may make a tag of a key, after changing its spaces or its case. So a key
        // counts if a token's name is anywhere in it, and any other string only if it is one.
        let is_name = match part {
            Part::Key => controls.holds_name(visible),
            _ => controls.is_name(visible) && controls.find(visible).next().is_none(),
        };
        if is_name {
            let letters = text.char_indices().filter(|(_, it)| it.is_alphanumeric());
            places.extend(letters.map(|(at, it)| at + it.len_utf8()).take(MAX_MARKS + 1));
        }
        places
    }
}

impl Mark {
    fn number(self) -> usize {
        match self {
            Self::Fragment => 0,
            Self::Opens(pattern) => 2 * pattern + 1,
            Self::Closes(pattern) => 2 * pattern + 2,
        }
    }

    fn from_number(number: usize) -> Self {
        match number {
            0 => Self::Fragment,
            odd if odd % 2 == 1 => Self::Opens(odd / 2),
            even => Self::Closes(even / 2 - 1),
        }
    }
}

/// The start and end of `text` without the white space around it. Marks stay between the two, so
/// that a template can still trim that white space.
fn visible_ends(text: &str) -> (usize, usize) {
    let trimmed = text.trim_end_matches(is_space);
    (trimmed.len() - trimmed.trim_start_matches(is_space).len(), trimmed.len())
}
