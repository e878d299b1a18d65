//! The methods that cut a string into pieces.

use minijinja::Value;

use super::{Arguments, access, is_set};
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::value::{Kind, as_int, as_str, is_space};

pub fn split(budget: &mut Budget, text: &str, arguments: Arguments) -> Fallible {
    match separator_and_pieces(budget, text, arguments)? {
        (Some(separator), most) => list(budget, Kind::List, text.splitn(most, separator)),
        (None, most) => {
            let cut = |text| str::split_once(text, is_space);
            list(budget, Kind::List, words(text, most, |s| s.trim_start_matches(is_space), cut))
        }
    }
}

pub fn rsplit(budget: &mut Budget, text: &str, arguments: Arguments) -> Fallible {
    let last_first = match separator_and_pieces(budget, text, arguments)? {
        (Some(separator), most) => list(budget, Kind::List, text.rsplitn(most, separator)),
        (None, most) => {
            let cut = |text| str::rsplit_once(text, is_space).map(|(rest, word)| (word, rest));
            list(budget, Kind::List, words(text, most, |s| s.trim_end_matches(is_space), cut))
        }
    }?;
    let pieces = access::items(budget, &last_first)?.iter().rev().cloned().collect();
    budget.list(Kind::List, pieces)
}

pub fn splitlines(budget: &mut Budget, text: &str, arguments: Arguments) -> Fallible {
    let keeps_ends = is_set(arguments.given(["keepends"])?[0]);
    budget.scan(text)?;
    list(budget, Kind::List, lines(text, keeps_ends))
}

pub fn partition(budget: &mut Budget, text: &str, arguments: Arguments) -> Fallible {
    let separator = separator(budget, text, arguments.one("")?)?;
    let parts = text.split_once(separator).map(|(before, after)| [before, separator, after]);
    list(budget, Kind::Tuple, parts.unwrap_or([text, "", ""]))
}

pub fn rpartition(budget: &mut Budget, text: &str, arguments: Arguments) -> Fallible {
    let separator = separator(budget, text, arguments.one("")?)?;
    let parts = text.rsplit_once(separator).map(|(before, after)| [before, separator, after]);
    list(budget, Kind::Tuple, parts.unwrap_or(["", "", text]))
}

pub fn lines(mut text: &str, keeps_ends: bool) -> impl Iterator<Item = &str> {
    let is_break =
        |c| matches!(c, '\n'..='\r' | '\x1c'..='\x1e' | '\u{85}' | '\u{2028}' | '\u{2029}');
    std::iter::from_fn(move || {
        let end = text.find(is_break).unwrap_or(text.len());
        let ending = &text[end..];
        let first = ending.chars().next().map_or(0, char::len_utf8);
        let (line, rest) = text.split_at(end + if ending.starts_with("\r\n") { 2 } else { first });
        text = rest;
        (!line.is_empty()).then(|| if keeps_ends { line } else { &line[..end] })
    })
}

/// At most `most` runs without whitespace, the last of which takes all that is left.
fn words<'a>(
    mut text: &'a str,
    most: usize,
    trim: fn(&'a str) -> &'a str,
    cut: fn(&'a str) -> Option<(&'a str, &'a str)>,
) -> impl Iterator<Item = &'a str> {
    (1..=most).map_while(move |count| {
        let rest = Some(trim(text)).filter(|rest| !rest.is_empty())?;
        let word;
        (word, text) = cut(rest).filter(|_| count < most).unwrap_or((rest, ""));
        Some(word)
    })
}

/// Pays for a search of `text`, and returns what is sought.
pub fn sought<'a>(budget: &mut Budget, text: &str, part: &'a Value) -> Fallible<&'a str> {
    let part = as_str(part)?;
    budget.scan(text)?;
    budget.scan(part)?;
    Ok(part)
}

/// The most times to split or replace. A negative number means no limit.
pub fn limit(count: Option<&Value>) -> Fallible<usize> {
    Ok(count.map_or(Ok(-1), as_int)?.try_into().unwrap_or(usize::MAX))
}

fn separator_and_pieces<'a>(
    budget: &mut Budget,
    text: &str,
    arguments: Arguments<'a>,
) -> Fallible<(Option<&'a str>, usize)> {
    let [given, splits] = arguments.optional(["sep", "maxsplit"])?;
    let separator = match given {
        Some(given) => Some(separator(budget, text, given)?),
        None => budget.scan(text).map(|()| None)?,
    };
    Ok((separator, limit(splits)?.saturating_add(1)))
}

fn separator<'a>(budget: &mut Budget, text: &str, given: &'a Value) -> Fallible<&'a str> {
    match sought(budget, text, given)? {
        "" => fail("the separator is empty"),
        separator => Ok(separator),
    }
}

fn list<'a>(
    budget: &mut Budget,
    kind: Kind,
    pieces: impl IntoIterator<Item = &'a str>,
) -> Fallible {
    budget.collect(kind, pieces, Budget::string)
}
