//! Both readers of JSON, the templates' and the HTTP port's, agree with serde_json.

#![no_main]

#[allow(dead_code)]
#[path = "../../listener/src/api/json.rs"]
mod json;
#[allow(dead_code, unused_imports)]
#[path = "../../listener/src/status.rs"]
mod status;

use std::sync::LazyLock;

use json::JsonBody;
use lengthmax_template::{Chat, Limits, Template, Value, ValueKind, parse_json};
use serde::de::IgnoredAny;
use serde_json::Value as Json;

static TO_JSON: LazyLock<Template> = LazyLock::new(|| Template::new("{{ it|tojson }}").unwrap());

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut spare = Vec::new();
    let body = JsonBody::parse(data, &mut spare);
    let Ok(text) = str::from_utf8(data) else { return assert!(body.is_err()) };
    let (ours, theirs) = (parse_json(text), serde_json::from_str::<Json>(text));

    let is_json = serde_json::from_str::<IgnoredAny>(text).is_ok();
    let may_be_pythons = text.contains("NaN") || text.contains("Infinity");
    match &ours {
        Ok(value) => {
            assert!(is_json || may_be_pythons);
            assert_eq!(body.is_ok(), value.kind() == ValueKind::Map);
            let written = to_json(value);
            assert_eq!(to_json(&parse_json(&written).unwrap()), written);
        }
        Err(error) => {
            let error = error.to_string();
            assert!(!is_json || error.contains("lone surrogate") || error.contains("nested"));
            // A body may also have a byte-order mark, and control characters in its fields' names.
            let mended = text.trim_start_matches('\u{FEFF}').replace(|it| it < ' ', " ");
            let is_nearly_json = serde_json::from_str::<IgnoredAny>(&mended).is_ok();
            assert!(body.is_err() || is_nearly_json || may_be_pythons);
        }
    }
    let Ok(theirs) = theirs else { return };
    assert_same(&ours.unwrap(), &theirs);
    if let (Ok(body), Json::Object(fields)) = (body, theirs) {
        fields.iter().for_each(|(name, field)| check_field(&body, name, field));
    }
});

fn to_json(value: &Value) -> String {
    let keywords = vec![("it".into(), value.clone())];
    let chat = Chat { keywords, ..Chat::new(parse_json("[{}]").unwrap()) };
    TO_JSON.render(&chat, &[], Limits::default()).unwrap()
}

fn assert_same(ours: &Value, theirs: &Json) {
    match theirs {
        Json::Null => assert!(ours.is_none()),
        Json::Bool(flag) => assert_eq!((ours.kind(), ours.is_true()), (ValueKind::Bool, *flag)),
        Json::String(text) => assert_eq!(ours.as_str(), Some(&**text)),
        // serde_json rounds the last digits in a way of its own.
        Json::Number(number) if number.is_f64() => {
            let (ours, theirs) = (to_json(ours).parse::<f64>().unwrap(), number.as_f64().unwrap());
            assert!((ours - theirs).abs() <= 1e-14 * theirs.abs() + f64::MIN_POSITIVE);
        }
        Json::Number(number) => assert_eq!(to_json(ours), number.to_string()),
        Json::Array(items) => {
            assert_eq!((ours.kind(), ours.len()), (ValueKind::Seq, Some(items.len())));
            ours.try_iter().unwrap().zip(items).for_each(|(ours, item)| assert_same(&ours, item));
        }
        Json::Object(fields) => {
            assert_eq!((ours.kind(), ours.len()), (ValueKind::Map, Some(fields.len())));
            for (name, field) in fields {
                assert_same(&ours.get_item(&name.as_str().into()).unwrap(), field);
            }
        }
    }
}

fn check_field(body: &JsonBody, name: &str, field: &Json) {
    assert_same(&body.value(name).unwrap(), field);
    assert_eq!(body.has(name), !field.is_null());
    let Some(raw) = body.raw(name) else { return };
    assert_eq!(body.text(name).ok().as_deref(), field.as_str());
    assert_eq!(body.name(name).ok().as_deref(), field.as_str());
    assert_eq!(body.flag(name, false).ok(), field.as_bool());
    // To serde_json, that is a float.
    if !raw.contains("-0") {
        assert_eq!(body.integer(name).ok().flatten(), field.as_i64());
        let ours = body.integers(name).ok();
        let ours = ours.and_then(|items| items.map(|item| item.ok()?.parse().ok()).collect());
        assert_eq!(ours, serde_json::from_str::<Vec<i64>>(raw).ok());
    }
}
