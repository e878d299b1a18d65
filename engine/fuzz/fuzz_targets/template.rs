//! A template renders the same whatever its line ends and limits, and text survives being quoted
//! as a literal or a format. A panic counts even where the engine would catch it.

#![no_main]

use std::sync::LazyLock;

use lengthmax_template::{Chat, Error, Limits, Template, parse_json};

const LIMITS: Limits = Limits { steps: 20_000, max_bytes: 1 << 14 };
const FORMATS: [&str; 4] = [
    "it % (1.5, -20, s)",
    "it % x",
    "it.format(-1234567, 0.5, s, true, x=x)",
    "it.format(*floats)",
];

static CHAT: LazyLock<Chat> = LazyLock::new(|| {
    let variables = parse_json(include_str!("../../template/tests/variables.json")).unwrap();
    let messages = variables.get_attr("messages").unwrap();
    let mut chat = Chat::from_parts(messages, ().into(), variables, None, false).unwrap();
    chat.keywords.retain(|(name, _)| name != "messages");
    chat
});
static FORMATTERS: LazyLock<[Template; 4]> =
    LazyLock::new(|| FORMATS.map(|format| Template::new(&format!("{{{{ {format} }}}}")).unwrap()));

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [setting, data @ ..] = data else { return };
    let text = String::from_utf8_lossy(data);
    match setting % 8 {
        0 => check_quoting(&text, usize::from(setting / 8)),
        1 => check_limits(&FORMATTERS[usize::from(setting / 8) % FORMATS.len()], &text),
        _ if text.contains("strftime_now") => drop(render(&text)),
        2 => {
            let unix = text.replace('\r', "");
            assert_eq!(render(&unix), render(&unix.replace('\n', "\r\n")));
        }
        _ => drop(Template::new(&text).map(|template| check_limits(&template, "a"))),
    }
});

fn render(source: &str) -> Result<String, Error> {
    Template::new(source)?.render(&CHAT, &[], LIMITS)
}

fn check_limits(template: &Template, it: &str) {
    let render = |limits| template.render(&CHAT, &[("it".into(), it.into())], limits);
    let (ample, tight) = (render(LIMITS), render(Limits { steps: 300, max_bytes: 100 }));
    assert!(matches!(tight, Err(Error::OutOfSteps | Error::TooLong)) || tight == ample);
}

fn check_quoting(text: &str, style: usize) {
    let escaped = |(at, character): (usize, char)| match (character, (at + style) % 5) {
        ('\x07', 0) => r"\a".into(),
        ('\x0b', 0) => r"\v".into(),
        ('\\' | '\'', 0) => format!(r"\{character}"),
        (..='\u{FF}', 1) => format!(r"\x{:02x}", character as u32),
        (..='\u{FFFF}', 2) => format!("\\u{:04x}\\\n", character as u32),
        ('\\' | '\'' | '\r', _) | (_, 3) => format!(r"\U{:08x}", character as u32),
        _ => character.to_string(),
    };
    let literal = |text: &str| text.char_indices().map(escaped).collect::<String>();
    let (percent, braces) = (text.replace('%', "%%"), text.replace('{', "{{").replace('}', "}}"));
    let [plain, percent, braces] = [text, &percent, &braces].map(literal);
    let source = format!("{{{{ '{plain}' ~ '{percent}' % () ~ '{braces}'.format() }}}}");
    let rendered = Template::new(&source).unwrap().render(&CHAT, &[], Limits::default());
    assert_eq!(rendered.unwrap(), text.repeat(3));
}
