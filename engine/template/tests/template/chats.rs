use lengthmax_template::{Chat, Value, parse_json};

use crate::{assert_invalid, chat, greeting, render};

fn with_keyword(name: &str, json: &str) -> Chat {
    Chat { keywords: vec![(name.into(), parse_json(json).unwrap())], ..greeting() }
}

fn continued(content: &str) -> Chat {
    Chat { continue_final_message: true, ..chat(&format!(r#"[{{"content": {content}}}]"#)) }
}

#[test]
fn nulls_are_dropped_and_reasoning_is_aliased() {
    for (message, seen) in [
        (r#"{"a": null, "b": [null], "thinking": null}"#, "{'b': [None]}"),
        (r#"{"reasoning": 1}"#, "{'thinking': 1, 'reasoning': 1, 'reasoning_content': 1}"),
        (r#"{"reasoning_content": 1, "thinking": 2}"#, "{'thinking': 2, 'reasoning_content': 1}"),
    ] {
        assert_eq!(render("{{ messages[0] }}", &chat(&format!("[{message}]"))).unwrap(), seen);
    }
}

#[test]
fn the_last_keyword_wins_even_over_a_named_token() {
    assert_eq!(render("{{ bos_token }}", &greeting()).unwrap(), "<s>");
    let keywords = vec![("bos_token".into(), "a".into()), ("bos_token".into(), "b".into())];
    assert_eq!(render("{{ bos_token }}", &Chat { keywords, ..greeting() }).unwrap(), "b");
}

#[test]
fn a_chat_may_be_made_of_minijinjas_own_values() {
    let message = Value::from_pairs([("role", Value::from("user")), ("n", vec![1.0].into())]);
    let rendered = render("{{ messages|tojson }}", &Chat::new(vec![message].into()));
    assert_eq!(rendered.unwrap(), r#"[{"role": "user", "n": [1.0]}]"#);
}

#[test]
fn a_continued_message_ends_the_text() {
    let parts = "{% for part in messages[0].content %}{{ part.text }}.{% endfor %}";
    for (source, content, text) in [
        ("<{{ messages[0].content }}>", r#""hi ""#, "<hi "),
        ("<{{ messages[0].content|trim }}>", r#""hi ""#, "<hi"),
        (parts, r#"[{"text": "a"}, {"text": "b"}, {"type": "other"}]"#, "a.b"),
    ] {
        assert_eq!(render(source, &continued(content)).unwrap(), text);
    }
    assert_invalid(render("{{ messages }}", &continued(r#""hi""#)), "does not read `content`");
    assert_invalid(render("{{ messages[0].content|lower }}", &continued(r#""hi""#)), "changes");
}

#[test]
fn a_bad_chat_is_refused_by_the_name_of_its_field() {
    let with_part = |part| chat(&format!(r#"[{{}}, {{"content": [{{"text": "a"}}, {part}]}}]"#));
    let with_tools = |json| Chat { tools: parse_json(json).unwrap(), ..greeting() };
    for (chat, message) in [
        (chat("[]"), "`messages` is empty"),
        (chat("{}"), "`messages` must be a list"),
        (chat(r#"[{}, "hi"]"#), "`messages[1]` must be an object"),
        (with_tools("{}"), "`tools` must be a list"),
        (with_tools("[null]"), "`tools[0]` must be an object"),
        (with_keyword("documents", r#"["a"]"#), "`documents[0]` must be an object"),
        (with_keyword("messages", "[]"), "`messages` cannot be given"),
        (with_keyword("tools", "[]"), "`tools` cannot be given"),
        (with_keyword("add_generation_prompt", "true"), "`add_generation_prompt` cannot"),
        (
            with_part(r#"{"type": "image_url"}"#),
            "`messages[1].content` has a part of type `image_url`",
        ),
        (with_part(r#"{"type": "input_audio"}"#), "`input_audio`"),
        (with_part(r#"{"type": "file"}"#), "`file`"),
        (with_part(r#"{"video": "a.mp4"}"#), "`video`"),
        (Chat { add_generation_prompt: true, ..continued(r#""hi""#) }, "cannot both be set"),
        (continued("null"), "no text to continue"),
        (continued("[]"), "no text to continue"),
    ] {
        assert_invalid(render("content", &chat), message);
    }
}
