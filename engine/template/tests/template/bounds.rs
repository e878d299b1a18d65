//! Templates that run away. Each test has the 2 MB stack that a server's thread has.

use lengthmax_template::{Error, Limits, Template};

use crate::{assert_invalid, chat, greeting, render};

/// Values that are cheap to make, and dear to work on. `a` and `b` each print 2^60 items.
const SETUP: &str = "
{% set s = 'ab ' * 100000 %}{% set l = range(10000)|list %}
{% set ns = namespace(s='x', l=[1], a=[], b=[], next=none) %}
{% for _ in range(60) %}{% set ns.a = [ns.a, ns.a] %}{% set ns.b = [ns.b, ns.b] %}{% endfor %}";

fn run(body: &str, limits: Limits) -> Result<String, Error> {
    Template::new(&format!("{SETUP}{body}"))?.render(&greeting(), &[], limits)
}

fn times(count: usize, body: &str) -> String {
    format!("{{% for i in range({count}) %}}{body}{{% endfor %}}")
}

#[test]
fn what_grows_is_too_long() {
    let limits = Limits { steps: u64::MAX, max_bytes: 1000 };
    #[rustfmt::skip]
    let expressions = [
        "'a' * 10**10", "[1] * 10**10", "s * 2**100", "s|replace('', s)", "l|join(s)", "s.join(s[:999])",
        "s|list", "s.split()", "'a'|center(10**10)", "'a'.zfill(10**10)", "'a\\nb'|indent(10**10)",
        "('\\n' * 999)|indent(s, blank=true)", "'%9999999999d' % 1", "'{:9999999999}'.format(1)",
        "('{0}' * 999).format(s)", "l|tojson(indent=s)", "l|tojson(separators=(s, s))", "ns.a|string",
        "ns.a|tojson", "[1]|batch(10**10, 0)|list", "([l] * 999)|sum(start=[])", "('<' * 10**6)|e",
        "([s] * 999)|map('upper')|list", "([s] * 999)|sort",
    ];
    for expression in expressions {
        let result = run(&format!("{{% set _ = {expression} %}}"), limits);
        assert_eq!(result, Err(Error::TooLong), "{expression}");
    }
    for body in [
        "{{ s }}",
        "Some text that is printed again and again, until there is more of it than is allowed.",
        "{% set ns.s = ns.s ~ ns.s %}",
        "{% set ns.s = ns.s + ns.s %}",
        "{% set ns.l = ns.l + ns.l %}",
        "{% set ns.l = ns.l + [s ~ i] %}",
        "{% set ns.s %}{{ ns.s }}{{ ns.s }}{% endset %}",
        "{% macro twice(s) %}{{ s }}{{ s }}{% endmacro %}{% set ns.s = twice(ns.s) %}",
        "{% macro closure() %}{{ i }}{% endmacro %}",
        "{% set ns.next = namespace(next=ns.next) %}",
    ] {
        assert_eq!(run(&times(100_000, body), limits), Err(Error::TooLong), "{body}");
    }
}

#[test]
fn what_takes_long_is_out_of_steps() {
    let limits = Limits { steps: 200_000, ..Limits::default() };
    assert!(run(&times(1000, "{% set _ = i + 1 %}"), limits).is_ok());
    #[rustfmt::skip]
    let expressions = [
        "ns.a == ns.b", "ns.a < ns.b", "ns.a in [ns.b]", "loop.changed(ns.a)", "'z' in s", "-1 in l",
        "s|length", "s[-299999]", "s.count('a')", "s.strip(s) or 1", "s|wordcount", "s|int", "s is lower",
        "l|max", "l|sum", "l|sort", "l|unique", "l|select('none')", "range(100000)", "{}.get(s)",
    ];
    for expression in expressions {
        let result = run(&times(1000, &format!("{{% set _ = {expression} %}}")), limits);
        assert_eq!(result, Err(Error::OutOfSteps), "{expression}");
    }
    let forks = "{% macro f(n) %}{{ f(n - 1) ~ f(n - 1) if n }}{% endmacro %}{{ f(40) }}";
    for body in [forks, &times(1000, &times(1000, ""))] {
        assert_eq!(run(body, limits), Err(Error::OutOfSteps), "{body}");
    }
}

#[test]
fn the_text_may_be_exactly_max_bytes() {
    let template = Template::new("{{ (' ' * 999 ~ 'é')|trim }}!").unwrap();
    let render = |max_bytes| template.render(&greeting(), &[], Limits { max_bytes, steps: 9999 });
    assert_eq!(render(3).unwrap(), "é!");
    assert_eq!(render(2), Err(Error::TooLong));
}

#[test]
fn values_that_are_no_longer_used_do_not_count() {
    let limits = Limits { max_bytes: 1000, ..Limits::default() };
    assert!(run(&times(200, "{% set ns.l = [{'copy': s ~ i}] %}"), limits).is_ok());
}

#[test]
fn a_long_chat_is_within_the_default_limits() {
    let message = format!(r#"{{"role": "user", "content": "{}"}}"#, "word ".repeat(200));
    let source = "{% for m in messages %}{{ '<' + m.role + '>' + m.content|trim }}{% endfor %}";
    let rendered = render(source, &chat(&format!("[{}]", vec![message; 10_000].join(","))));
    assert_eq!(rendered.unwrap().len(), 10_000 * 1005);
}

#[test]
fn nothing_overflows_the_stack() {
    let run = |body: &str| run(body, Limits::default());
    for nesting in ["[ns.l]", "{'a': ns.l}", "(ns.l,)", "ns.l|batch(1)", "[loop]"] {
        assert_invalid(run(&times(999, &format!("{{% set ns.l = {nesting} %}}"))), "160 deep");
    }
    // The deepest value is printed and compared at every depth of the deepest recursion.
    let deep = times(159, "{% set ns.l = [ns.l] %}{% set ns.next = [ns.next] %}");
    let work = "{{ ns.l }}{{ ns.l|tojson(indent=0) }}{{ ns.l == ns.next }}";
    let recursion =
        format!("{deep}{{% macro f() %}}{work}{{{{ f() }}}}{{% endmacro %}}{{{{ f() }}}}");
    assert_invalid(run(&recursion), "recursion limit");
    assert_invalid(
        run("{% for _ in [1] recursive %}{{ loop([1]) }}{% endfor %}"),
        "recursion limit",
    );

    assert!(run(&times(50_000, "{% set ns.next = namespace(next=[ns.next]) %}")).is_ok());
    assert!(run("{% set ns.next = [ns] %}{{ ns.next }}{{ ns == ns.next[0] }}").is_ok());
}

#[test]
fn the_source_is_bounded() {
    let tag = |link: &str, count| format!("{{{{ x{} }}}}", link.repeat(count));
    let nested = |open: &str, close: &str, count| open.repeat(count) + &close.repeat(count);
    let elifs = |count| format!("{{% if x %}}{}{{% endif %}}", "{% elif x %}".repeat(count));
    for link in [" + x", " or x", "|trim", ".x", "[0]", "()", " if x else x", " is not none"] {
        assert!(Template::new(&tag(link, 500)).is_ok(), "{link}");
        assert_invalid(Template::new(&tag(link, 50_000)), "too many operators");
    }
    assert!(Template::new(&elifs(1000)).is_ok());
    for (source, message) in [
        ("a".repeat(2 << 20), "longer than"),
        (tag("x", 999), "too long"),
        (elifs(50_000), "too many `elif`"),
        (format!("{{{{ {}x }}}}", "not ".repeat(50_000)), "too many operators"),
        (format!("{{{{ {} }}}}", nested("[", "]", 999)), "recursion"),
        (nested("{% if x %}", "{% endif %}", 999), "recursion"),
        (nested("{% macro f() %}", "{% endmacro %}", 99), "nested too deeply"),
    ] {
        assert_invalid(Template::new(&source), message);
    }
}
