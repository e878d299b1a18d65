//! The source, bounded, respelled for minijinja's parser, and parsed.

use minijinja::machinery::{self, Span, Token, ast};
use minijinja::syntax::SyntaxConfig;

use crate::error::{Error, invalid};

const MAX_SOURCE_BYTES: usize = 1 << 20;
/// Names must be short, because a look-up compares the whole name and costs only one step.
const MAX_NAME_BYTES: usize = 256;
/// The parser bounds the nesting of brackets and blocks, but not that of `a + b + c` or `elif`.
const MAX_CHAIN: usize = 1000;

/// Checks the limits on `source`, and rewrites what minijinja would read otherwise than Jinja does:
/// line endings, the line break after `raw`, `generation` tags and escapes in strings.
pub fn prepare(source: &str) -> Result<String, Error> {
    if source.len() > MAX_SOURCE_BYTES {
        return invalid(format!("the chat template is longer than {MAX_SOURCE_BYTES} bytes"));
    }
    let source = source.replace("\r\n", "\n").replace('\r', "\n");
    let mut prepared = String::with_capacity(source.len());
    let mut copied = 0;
    let mut chains = Chains::default();
    let mut starts_block = false;
    for token in machinery::tokenize(&source, false, syntax()?) {
        let (token, span) = token.map_err(syntax_error)?;
        chains.count(&token).or_else(|reason| refuse(span, reason))?;
        let (start, end) = (span.start_offset as usize, span.end_offset as usize);
        if matches!(token, Token::TemplateData(_)) && follows_raw_tag(&source[copied..start]) {
            // Jinja keeps the line break after `{% raw %}`, unlike that after other tags. The `+`
            // makes minijinja keep it too.
            prepared.extend([&source[copied..start - "%}\n".len()], "+%}\n"]);
            copied = start;
        }
        let respelled = match token {
            // transformers' `generation` tag only marks its body, and gives it a scope of its own.
            // So `with` can stand in for it.
            Token::Ident("generation") if starts_block => Some("with".into()),
            Token::Ident("endgeneration") if starts_block => Some("endwith".into()),
            Token::String(_) => Some(respell_escapes(&source[start..end])),
            _ => None,
        };
        starts_block = matches!(token, Token::BlockStart);
        if let Some(respelled) = respelled {
            prepared.extend([&source[copied..start], &respelled]);
            copied = end;
        }
    }
    Ok(prepared + &source[copied..])
}

/// The template's statements, as minijinja reads them.
pub fn parse(source: &str) -> Result<ast::Stmt<'_>, Error> {
    machinery::parse(source, "chat template", syntax()?).map_err(syntax_error)
}

fn syntax() -> Result<SyntaxConfig, Error> {
    SyntaxConfig::builder().trim_blocks(true).lstrip_blocks(true).build().map_err(syntax_error)
}

fn syntax_error(error: minijinja::Error) -> Error {
    Error::from_engine("is invalid", &error)
}

pub fn refuse<T>(span: Span, reason: &str) -> Result<T, Error> {
    invalid(format!("the chat template is invalid at line {}: {reason}", span.start_line))
}

fn follows_raw_tag(before: &str) -> bool {
    let tag = before.strip_suffix("%}\n").and_then(|tag| tag.trim_end().strip_suffix("raw"));
    tag.is_some_and(|start| start.trim_end().trim_end_matches(['-', '+']).ends_with("{%"))
}

/// Upper bounds on how deep the syntax tree can be.
#[derive(Default)]
struct Chains {
    operators_in_tag: usize,
    elifs: usize,
}

impl Chains {
    fn count(&mut self, token: &Token) -> Result<(), &'static str> {
        match token {
            Token::Ident(name) if name.len() > MAX_NAME_BYTES => return Err("a name is too long"),
            Token::BlockEnd | Token::VariableEnd => self.operators_in_tag = 0,
            Token::Ident("elif") => self.elifs += 1,
            Token::Ident("and" | "or" | "not" | "if" | "is") => self.operators_in_tag += 1,
            Token::Ident(_)
            | Token::Str(_)
            | Token::String(_)
            | Token::Int(_)
            | Token::Float(_) => {}
            Token::BlockStart | Token::VariableStart | Token::TemplateData(_) => {}
            Token::Comma | Token::Colon | Token::Assign => {}
            Token::ParenClose | Token::BracketClose | Token::BraceClose => {}
            _ => self.operators_in_tag += 1,
        }
        if self.operators_in_tag > MAX_CHAIN {
            Err("a tag has too many operators")
        } else if self.elifs > MAX_CHAIN {
            Err("there are too many `elif` branches")
        } else {
            Ok(())
        }
    }
}

/// A string literal in which the escapes that only Python has are spelled as JSON's.
fn respell_escapes(literal: &str) -> String {
    let mut respelled = String::new();
    let mut rest = literal;
    while let Some((before, escape)) = rest.split_once('\\') {
        respelled.push_str(before);
        let mut characters = escape.chars();
        let letter = characters.next().unwrap_or_default();
        rest = characters.as_str();
        let code = rest.get(..8).and_then(|digits| u32::from_str_radix(digits, 16).ok());
        match (letter, code.and_then(char::from_u32)) {
            ('\n', _) => {}
            ('a', _) => respelled.push_str("\\x07"),
            ('v', _) => respelled.push_str("\\x0b"),
            ('/', _) => respelled.push_str("\\\\/"),
            ('U', Some(character)) => {
                let mut units = [0; 2];
                let units = character.encode_utf16(&mut units).iter();
                respelled.extend(units.map(|unit| format!("\\u{unit:04x}")));
                rest = &rest[8..];
            }
            _ => respelled.extend(['\\', letter]),
        }
    }
    respelled + rest
}
