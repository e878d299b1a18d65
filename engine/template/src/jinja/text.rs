//! The filters on text. Most take any value, and work on what it prints as.

use minijinja::Value;

use super::globals;
use crate::budget::Budget;
use crate::error::{Fallible, fail};
use crate::python::{Arguments, access, format, is_set, methods, repr, required, split, strings};
use crate::value::{Kind, as_count, as_str};

/// Applies `filter` to the text that `value` prints as.
pub fn with(
    budget: &mut Budget,
    value: &Value,
    filter: impl FnOnce(&mut Budget, &str) -> Fallible,
) -> Fallible {
    let text = repr::str(budget, value)?;
    filter(budget, &text)
}

/// `value` as a string. One that is a string already is returned as it is, so that it stays `safe`.
fn printed(budget: &mut Budget, value: &Value) -> Fallible {
    if value.as_str().is_some() { Ok(value.clone()) } else { with(budget, value, Budget::string) }
}

pub fn string(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    arguments.none().and_then(|()| printed(budget, value))
}

pub fn safe(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    arguments.none().and_then(|()| with(budget, value, Budget::markup))
}

pub fn escape(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    arguments.none()?;
    if value.is_safe() {
        return Ok(value.clone());
    }
    with(budget, value, |budget, text| {
        repr::escape_html(budget, text).and_then(|escaped| budget.markup(&escaped))
    })
}

/// A filter that is one of Python's string methods.
pub fn method(budget: &mut Budget, value: &Value, name: &str, arguments: Arguments) -> Fallible {
    let text = printed(budget, value)?;
    methods::call(budget, &text, name, arguments)
}

pub fn center(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let width = arguments.given(["width"])?[0].cloned().unwrap_or(80.into());
    method(budget, value, "center", Arguments { positional: &[width], keywords: &[] })
}

pub fn replace(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [old, new, count] = arguments.given(["old", "new", "count"])?;
    let (old, new) = (printed(budget, required(old)?)?, printed(budget, required(new)?)?);
    let positional = &[old, new, count.cloned().unwrap_or(().into())];
    let arguments = Arguments { positional, keywords: &[] };
    with(budget, value, |budget, text| strings::replace(budget, text, arguments))
}

pub fn format(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let operand = match arguments {
        Arguments { positional, keywords: [] } => budget.list(Kind::Tuple, positional.into())?,
        Arguments { positional: [], .. } => {
            globals::entries(budget, arguments).and_then(|dict| budget.dict(dict))?
        }
        _ => return fail("`format` takes positional or named values, not both"),
    };
    with(budget, value, |budget, pattern| format::percent(budget, pattern, &operand))
}

pub fn indent(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [width, first, blank] = arguments.given(["width", "first", "blank"])?;
    let indent = match width.and_then(Value::as_str) {
        Some(indent) => budget.repeat(indent, 1)?,
        None => budget.repeat(" ", width.map_or(Ok(4), as_count)?)?,
    };
    // With a line break added, one that ends the text is not lost in splitting.
    let text = [as_str(value)?, "\n"].concat();
    budget.scan(&text)?;
    let mut indented = String::new();
    for (number, line) in split::lines(&text, false).enumerate() {
        let is_indented = match number {
            0 => is_set(first),
            _ => is_set(blank) || !line.is_empty(),
        };
        budget.append(&mut indented, if number == 0 { "" } else { "\n" })?;
        budget.append(&mut indented, if is_indented { &indent } else { "" })?;
        budget.append(&mut indented, line)?;
    }
    if value.is_safe() { budget.markup(&indented) } else { budget.string(&indented) }
}

pub fn truncate(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    let [length, cuts_words, end, leeway] =
        arguments.optional(["length", "killwords", "end", "leeway"])?;
    let (length, leeway) = (length.map_or(Ok(255), as_count)?, leeway.map_or(Ok(5), as_count)?);
    let end = end.map_or(Ok("..."), as_str)?;
    budget.touch(end)?;
    let Some(room) = length.checked_sub(end.chars().count()) else {
        return fail("`truncate` has no room for its `end`");
    };
    if access::length(budget, value)? <= length.saturating_add(leeway) {
        return Ok(value.clone());
    }
    let text = as_str(value)?;
    let kept = &text[..access::byte_offset(budget, text, room as i128)?];
    let whole_words = kept.rsplit_once(' ').filter(|_| !is_set(cuts_words));
    budget.string(&[whole_words.map_or(kept, |(words, _)| words), end].concat())
}

pub fn wordcount(budget: &mut Budget, value: &Value, arguments: Arguments) -> Fallible {
    arguments.none()?;
    with(budget, value, |budget, text| {
        budget.spend(text.len() / 2)?;
        let words = text.split(|character: char| !character.is_alphanumeric() && character != '_');
        Ok(words.filter(|word| !word.is_empty()).count().into())
    })
}
