use lengthmax_template::{Chat, Error, Template, parse_json};

use crate::{assert_invalid, chat, greeting, render};

#[test]
fn templates_render_as_in_transformers() {
    let variables = parse_json(include_str!("../variables.json")).unwrap();
    let names = variables.try_iter().unwrap().filter(|name| name.as_str() != Some("messages"));
    let keywords = names.map(|name| (name.to_string(), variables.get_item(&name).unwrap()));
    let messages = variables.get_attr("messages").unwrap();
    let chat = Chat { keywords: keywords.collect(), ..Chat::new(messages) };

    let lines = include_str!("../cases.txt").lines();
    let lines: Vec<_> = lines.filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    for [source, outcome] in lines.as_chunks().0 {
        let rendered = render(&source.replace('␊', "\n").replace('␍', "\r"), &chat);
        match outcome.strip_prefix("    => ").unwrap() {
            "error" => assert_invalid(rendered, ""),
            text => assert_eq!(rendered, Ok(parse_json(text).unwrap().to_string()), "{source}"),
        }
    }
}

#[test]
fn errors_name_the_line() {
    for (source, message) in [
        ("a\n{% if %}", "is invalid at line 2"),
        ("a\r\n\r{{ 'b }}", "is invalid at line 3"),
        ("\n{{ 1|nope }}", "is invalid at line 2: the filter `nope` is unknown"),
        ("{% for m in messages %}\n\n{{ m.content + 1 }}{% endfor %}", "fails at line 3"),
        ("{% macro f() %}\n{{ a.b }}\n{% endmacro %}\n{{ f() }}", "fails at line 2"),
        ("{% for _ in x %}{% with %}{% break %}{% endwith %}{% endfor %}", "line 1: `break`"),
    ] {
        assert_invalid(render(source, &greeting()), message);
    }
}

#[test]
fn raise_exception_gives_its_message_alone() {
    let source =
        "{% macro f(m) %}{{ raise_exception('No ' + m.role) }}{% endmacro %}{{ f(messages[0]) }}";
    assert_eq!(render(source, &greeting()), Err(Error::Invalid("No user".into())));
}

#[test]
fn other_errors_do_not_quote_the_chat() {
    let chat = chat(r#"[{"content": "secret"}]"#);
    for expression in
        ["c + 1", "c()", "c.a.b", "c % 1", "[1]|map(c)|list", "dict(c)", "1|d(**{c: 1})"]
    {
        let source = format!("{{% set c = messages[0].content %}}{{{{ {expression} }}}}");
        let message = render(&source, &chat).unwrap_err().to_string();
        assert!(!message.contains("secret"), "{message}");
    }
}

#[test]
fn a_template_reads_no_file() {
    for tag in ["include 'a'", "import 'a' as a", "from 'a' import a", "extends 'a'"] {
        assert_invalid(Template::new(&format!("{{% {tag} %}}")), "unknown statement");
    }
}

#[test]
fn the_content_format_is_the_one_that_vllm_detects() {
    let each_message = |body| format!("{{% for m in messages[1:] %}}{body}{{% endfor %}}");
    let parts = "{% macro f(a, b) %}{% for part in b %}{% endfor %}{% endmacro %}";
    let aliased = "{% set ns = namespace(all=messages) %}{% set rest = ns.all|list %}";
    for (source, loops) in [
        (each_message("{{ m.content }}"), false),
        (each_message("{% for call in m.tool_calls %}{% endfor %}"), false),
        (each_message("{% for part in m['content']|select %}{% endfor %}"), true),
        (each_message("{% for part in content %}{% endfor %}"), true),
        (parts.to_owned() + &each_message("{{ f(m.content, 1) }}"), false),
        (parts.to_owned() + &each_message("{{ f(1, m.content)|trim }}"), true),
        (parts.to_owned() + &each_message("{{ f(b=m.content) }}"), true),
        (
            aliased.to_owned()
                + "{% for m in rest %}{% for p in m.content %}{% endfor %}{% endfor %}",
            true,
        ),
        ("{% for m in rest %}{% for p in m.content %}{% endfor %}{% endfor %}".into(), false),
    ] {
        assert_eq!(Template::new(&source).unwrap().loops_over_content(), loops, "{source}");
    }
}

#[test]
fn a_template_keeps_its_source_and_can_be_shared() {
    fn shared(template: Template) -> impl Send + Sync + 'static {
        template
    }
    let source = "{% generation %}a\r\n{% endgeneration %}\n";
    let template = Template::new(source).unwrap();
    assert_eq!(template.source(), source);
    shared(template);
}
