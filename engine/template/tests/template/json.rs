use lengthmax_template::{Chat, parse_json};

use crate::{assert_invalid, greeting, render};

fn printed(json: &str) -> String {
    let keywords = vec![("value".into(), parse_json(json).unwrap())];
    render("{{ value }}", &Chat { keywords, ..greeting() }).unwrap()
}

#[test]
fn json_is_read_as_python_reads_it() {
    for (json, repr) in [
        (r#" {"b": 1, "a": [ ], "b" : {}} "#, "{'b': {}, 'a': []}"),
        ("[-0, -0.0, 1E2, 1e-2, 2.50, 1e999]", "[0, -0.0, 100.0, 0.01, 2.5, inf]"),
        ("[NaN, Infinity, -Infinity, null, true]", "[nan, inf, -inf, None, True]"),
        (
            "-12345678901234567890123456789012345678901",
            "-12345678901234567890123456789012345678901",
        ),
        (r#""\u00e9\ud83d\ude00\/\b\f""#, "é😀/\x08\x0c"),
        (r#""中\n\r\t\\n\"""#, "中\n\r\t\\n\""),
        (r#""中\u00e9\ud83d\ude00\/\b\f""#, "中é😀/\x08\x0c"),
    ] {
        assert_eq!(printed(json), repr);
    }
}

#[test]
fn an_escape_is_found_at_every_offset() {
    for offset in 0..80 {
        let plain = "a".repeat(offset);
        assert_eq!(printed(&format!(r#""{plain}\"é{plain}""#)), format!("{plain}\"é{plain}"));
    }
}

#[test]
fn a_large_object_keeps_its_order_and_its_last_values() {
    let entries = |value| (0..40).rev().map(move |key| format!("'{key}': {value}"));
    let json = entries(1).chain(entries(2)).collect::<Vec<_>>().join(",").replace('\'', "\"");
    let repr = entries(2).collect::<Vec<_>>().join(", ");
    assert_eq!(printed(&format!("{{{json}}}")), format!("{{{repr}}}"));
}

#[test]
fn bad_json_is_refused() {
    #[rustfmt::skip]
    let malformed = [
        "", "[1,]", "[1 2]", "{1: 2}", r#"{"a" 1}"#, r#"{"a": 1,}"#, "01", "1.", ".5", "1e", "-", "nul",
        "1 1", "é", "\"a", "\"\n\"", "\"\\", r#""\é""#, r#""\u12""#, r#""\u+123""#, r#""\u123é""#,
    ];
    for json in malformed {
        assert_invalid(parse_json(json), "invalid JSON at byte");
    }
    assert_invalid(parse_json(&"9".repeat(4301)), "number out of range");
    for json in [r#""\ud83d""#, r#""\ude00""#, r#""\ud83d\u0041""#, r#""中\ud83d""#] {
        assert_invalid(parse_json(json), "lone surrogate");
    }
    assert_invalid(parse_json(&"[".repeat(100_000)), "nested more than 128 deep");
    assert!(parse_json(&("[".repeat(128) + &"]".repeat(128))).is_ok());
}
