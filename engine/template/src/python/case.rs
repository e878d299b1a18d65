//! Upper case, lower case and title case.

use minijinja::Value;

use super::Arguments;
use crate::budget::Budget;
use crate::error::Fallible;
use crate::value::is_space;

/// Calls a method that changes case. Outside ASCII, that takes a table look-up for each character.
pub fn convert(
    budget: &mut Budget,
    text: &str,
    arguments: Arguments,
    conversion: fn(&str) -> String,
) -> Fallible {
    arguments.none()?;
    budget.spend(if text.is_ascii() { text.len() / 8 } else { text.len() })?;
    budget.string(&conversion(text))
}

/// As [`convert`], for a conversion that makes a string for each word.
pub fn convert_words(
    budget: &mut Budget,
    text: &str,
    arguments: Arguments,
    conversion: fn(&str) -> String,
) -> Fallible {
    budget.spend(2 * text.len())?;
    convert(budget, text, arguments, conversion)
}

/// `value` in lower case if it is a string, which is how Jinja's filters compare by default.
pub fn ignored(budget: &mut Budget, value: &Value) -> Fallible {
    match value.as_str() {
        Some(text) => convert(budget, text, Arguments::default(), str::to_lowercase),
        None => Ok(value.clone()),
    }
}

pub fn capitalize(text: &str) -> String {
    let Some(first) = text.chars().next() else { return String::new() };
    // The whole text is lowered, because the form of a sigma depends on what precedes it.
    let lowered_first = first.to_lowercase().map(char::len_utf8).sum();
    title_case(first) + &text.to_lowercase()[lowered_first..]
}

/// Python's `title`, for which anything without case ends a word.
pub fn title(text: &str) -> String {
    text.split_inclusive(|character| !is_cased(character)).map(capitalize).collect()
}

/// Jinja's `title`, for which only spaces, hyphens and opening brackets end a word.
pub fn jinja_title(text: &str) -> String {
    let words = text.split_inclusive(|c| is_space(c) || "-({[<".contains(c));
    let titled = words.map(|word| {
        let (first, rest) = word.split_at(word.chars().next().map_or(0, char::len_utf8));
        first.to_uppercase() + &rest.to_lowercase()
    });
    titled.collect()
}

pub fn is_lower(text: &str) -> bool {
    text.chars().any(char::is_lowercase) && !text.chars().any(char::is_uppercase)
}

pub fn is_upper(text: &str) -> bool {
    text.chars().any(char::is_uppercase) && !text.chars().any(char::is_lowercase)
}

fn is_cased(character: char) -> bool {
    character.is_lowercase() || character.is_uppercase() || "ǅǈǋǲ".contains(character)
}

fn title_case(character: char) -> String {
    match character {
        'Ǆ'..='ǆ' => "ǅ".into(),
        'Ǉ'..='ǉ' => "ǈ".into(),
        'Ǌ'..='ǌ' => "ǋ".into(),
        'Ǳ'..='ǳ' => "ǲ".into(),
        // Georgian has capitals, but never starts a word with one.
        '\u{10D0}'..='\u{10FF}' => character.into(),
        // A ligature such as `ﬁ` becomes several letters, of which only the first is a capital.
        _ => {
            let mut letters = character.to_uppercase();
            letters.next().into_iter().chain(letters.flat_map(char::to_lowercase)).collect()
        }
    }
}
