//! OpenAI's messages and tools, reshaped as vLLM reshapes them before a template sees them.
//!
//! A router needs the very ids that vLLM will compute, since it routes by vLLM's prefix cache.
//! Whatever is malformed is passed on as it is, for the template's own checks to name.

use lengthmax_template::{Template, Value, parse_json};
use lengthmax_tokenizer::ValueKind;

use crate::status::{Result, Status};

/// The kinds of content part that are text, each with the field that holds it.
const TEXT_PARTS: [(&str, &str); 5] = [
    ("text", "text"),
    ("input_text", "text"),
    ("output_text", "text"),
    ("refusal", "refusal"),
    ("thinking", "thinking"),
];
/// A line that one client puts first in its system prompt, and changes with every request.
const BILLING_HEADER: &str = "x-anthropic-billing-header";

struct Message {
    role: Value,
    texts: Vec<Value>,
    others: Vec<(&'static str, Value)>,
}

pub fn conversation(messages: &Value, template: &Template) -> Result<Value> {
    let is_objects = |list| items(list).all(|item| item.kind() == ValueKind::Map);
    if messages.kind() != ValueKind::Seq || !is_objects(messages) {
        return Err(Status::invalid("`messages` is required and must be a list of objects"));
    }
    let mut messages = items(messages).map(|it| Message::read(&it)).collect::<Result<Vec<_>>>()?;
    if messages.iter().any(|message| message.is("developer")) && !knows_developers(template) {
        messages = with_one_system_message(messages);
    }
    let takes_parts = template.loops_over_content();
    Ok(messages.into_iter().map(|message| message.into_value(takes_parts)).collect())
}

/// Each with the fields that vLLM knows, in its order.
pub fn tools(tools: Value) -> Result<Value> {
    if tools.kind() != ValueKind::Seq {
        return Ok(tools);
    }
    let tool = |tool: Value| {
        let function = field(&tool, "function").filter(|it| field(it, "name").is_some());
        let function = function.ok_or_else(|| {
            Status::invalid("each of `tools` must have a `function` with a `name`")
        })?;
        let always = ["name", "description", "parameters"]
            .map(|name| (name, field(&function, name).unwrap_or(Value::from(()))));
        let deferred = field(&tool, "defer_loading").map(|value| ("defer_loading", value));
        let optional = [
            field(&function, "strict").map(|value| ("strict", value)),
            field(&function, "defer_loading").map(|it| ("defer_loading", it)).or(deferred.clone()),
        ];
        let function = Value::from_pairs(always.into_iter().chain(optional.into_iter().flatten()));
        let fields = [("type", Value::from("function")), ("function", function)];
        Ok(Value::from_pairs(fields.into_iter().chain(deferred)))
    };
    items(&tools).map(tool).collect()
}

impl Message {
    fn read(message: &Value) -> Result<Self> {
        let role = field(message, "role").filter(|role| role.as_str().is_some());
        let role = role.ok_or_else(|| Status::invalid("each of `messages` must have a `role`"))?;
        let mut read = Self { role, texts: Vec::new(), others: Vec::new() };
        let mut content = field(message, "content");
        let mut keep = Vec::new();
        if read.is("assistant") {
            content = content.filter(Value::is_true).or_else(|| field(message, "refusal"));
            if let Some(calls) = field(message, "tool_calls").filter(Value::is_true) {
                read.others
                    .push(("tool_calls", items(&calls).map(tool_call).collect::<Result<_>>()?));
            }
            let reasoning =
                field(message, "reasoning").or_else(|| field(message, "reasoning_content"));
            for name in ["reasoning", "reasoning_content"] {
                read.others.extend(reasoning.clone().map(|reasoning| (name, reasoning)));
            }
        }
        keep.extend(read.is("tool").then_some("tool_call_id"));
        keep.extend(["name", "task"]);
        keep.extend(read.is("developer").then_some("tools"));
        read.others.extend(keep.into_iter().filter_map(|name| Some((name, field(message, name)?))));
        read.texts = match content {
            None => Vec::new(),
            Some(parts) if parts.kind() == ValueKind::Seq => {
                items(&parts).map(text_of).collect::<Result<_>>()?
            }
            Some(text) if text.as_str().is_some() => vec![text],
            Some(_) => Err(Status::invalid("a message's `content` must be a string or a list"))?,
        };
        if read.is("system") {
            read.texts = read.texts.into_iter().filter_map(without_billing_header).collect();
        }
        Ok(read)
    }

    fn is(&self, role: &str) -> bool {
        self.role.as_str() == Some(role)
    }

    /// Its parts on lines of their own.
    fn text(&self) -> Value {
        match &self.texts[..] {
            [one] => one.clone(),
            many => {
                let texts = many.iter().filter_map(Value::as_str).filter(|text| !text.is_empty());
                texts.collect::<Vec<_>>().join("\n").into()
            }
        }
    }

    fn into_value(self, takes_parts: bool) -> Value {
        let content = if takes_parts && !self.is("tool") {
            let part = |text| Value::from_pairs([("type", Value::from("text")), ("text", text)]);
            self.texts.into_iter().map(part).collect()
        } else {
            self.text()
        };
        Value::from_pairs(
            [("role", self.role), ("content", content)].into_iter().chain(self.others),
        )
    }
}

fn text_of(part: Value) -> Result<Value> {
    if part.as_str().is_some() {
        return Ok(part);
    }
    let kind = field(&part, "type");
    let kind = kind.as_ref().and_then(Value::as_str).unwrap_or("untyped");
    let holder = TEXT_PARTS
        .iter()
        .find(|(known, _)| *known == kind)
        .ok_or_else(|| {
            Status::invalid(format!(
                "{kind:?} content parts are not supported: only text can be tokenized"
            ))
        })?
        .1;
    field(&part, holder).filter(|text| text.as_str().is_some()).ok_or_else(|| {
        Status::invalid(format!("a {kind:?} content part must have a string in `{holder}`"))
    })
}

fn without_billing_header(text: Value) -> Option<Value> {
    match text.as_str().filter(|text| text.starts_with(BILLING_HEADER)) {
        Some(headed) => Some(headed.split_once('\n').filter(|it| !it.1.is_empty())?.1.into()),
        None => Some(text),
    }
}

/// OpenAI writes a call's arguments as a string of JSON, and templates expect an object. Anything
/// else counts as no arguments, or one bad call would fail every later turn.
fn tool_call(call: Value) -> Result<Value> {
    let function = field(&call, "function").filter(|it| it.kind() == ValueKind::Map);
    let function =
        function.ok_or_else(|| Status::invalid("each of `tool_calls` must have a `function`"))?;
    let arguments = field(&function, "arguments").and_then(|given| match given.as_str() {
        Some(json) => parse_json(json).ok(),
        None => Some(given),
    });
    let arguments = arguments.filter(|it| it.kind() == ValueKind::Map);
    let none = || Value::from_pairs::<_, Value, Value>([]);
    Ok(with_field(
        &call,
        "function",
        with_field(&function, "arguments", arguments.unwrap_or_else(none)),
    ))
}

fn knows_developers(template: &Template) -> bool {
    [r#""developer""#, "'developer'"].iter().any(|quoted| template.source().contains(quoted))
}

/// The developer's messages become the system's, which many templates want once and first.
fn with_one_system_message(mut messages: Vec<Message>) -> Vec<Message> {
    let is_system = |message: &Message| message.is("system") || message.is("developer");
    if !messages[1..].iter().any(is_system) {
        messages[0].role = "system".into();
        messages[0].others.retain(|&(name, _)| name != "tools");
        return messages;
    }
    let (system, mut others): (Vec<_>, Vec<_>) = messages.into_iter().partition(is_system);
    let texts: Vec<_> = system.iter().map(Message::text).filter(Value::is_true).collect();
    let text = texts.iter().filter_map(Value::as_str).collect::<Vec<_>>().join("\n\n");
    others.insert(0, Message { role: "system".into(), texts: vec![text.into()], others: vec![] });
    others
}

fn items(list: &Value) -> impl Iterator<Item = Value> + use<> {
    list.try_iter().into_iter().flatten()
}

/// None if it is absent or null.
fn field(object: &Value, name: &str) -> Option<Value> {
    object.get_attr(name).ok().filter(|value| !value.is_undefined() && !value.is_none())
}

fn with_field(object: &Value, name: &str, value: Value) -> Value {
    let fields = items(object).map(|key| (key.clone(), object.get_item(&key).unwrap_or_default()));
    Value::from_pairs(fields.chain([(name.into(), value)]))
}
