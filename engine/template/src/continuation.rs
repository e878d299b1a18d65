//! `continue_final_message`: the last message is tagged, and the text is cut where the tag lands.

use minijinja::Value;

use crate::error::{Error, invalid};
use crate::value::{Dict, Kind, List, Py, is_space};

/// The very tag that transformers uses, since a template could treat another one differently. The
/// space at its end shows whether the template trims the message.
const TAG: &str = "CONTINUE_FINAL_MESSAGE_TAG ";

pub struct Continuation {
    /// The text to continue, without the tag.
    text: String,
}

impl Continuation {
    /// Appends the tag to the last text of `message`.
    pub fn tag(message: &mut Value, source: &str) -> Result<Self, Error> {
        if !source.contains("content") {
            return refuse("the chat template does not read `content`");
        }
        let tagged = match field(message, "content").map(Py::of) {
            Some(Py::List(parts)) => tag_last_part(parts),
            Some(Py::Str(text)) => Some((text.to_owned(), [text, TAG].concat().into())),
            _ => None,
        };
        let Some((text, content)) = tagged else {
            return refuse("the final message has no text to continue");
        };
        *message = with_field(message, "content", content);
        Ok(Self { text })
    }

    /// Cuts the `rendered` chat off where the tag is.
    pub fn cut(&self, mut rendered: String) -> Result<String, Error> {
        let has_text = rendered.contains(self.text.trim_matches(is_space));
        let Some(end) = rendered.rfind(TAG.trim_end()).filter(|_| has_text) else {
            return refuse("the chat template drops or changes the final message");
        };
        let is_trimmed = !rendered[end..].starts_with(TAG);
        rendered.truncate(end);
        if is_trimmed {
            rendered.truncate(rendered.trim_end_matches(is_space).len());
        }
        Ok(rendered)
    }
}

fn tag_last_part(parts: &List) -> Option<(String, Value)> {
    let mut parts = parts.items.clone();
    let part = parts.iter_mut().rfind(|part| field(part, "text").is_some())?;
    let text = field(part, "text")?.as_str()?.to_owned();
    *part = with_field(part, "text", [&text, TAG].concat().into());
    Some((text, Value::from_object(List::new(Kind::List, parts))))
}

fn field<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
    object.downcast_object_ref::<Dict>()?.field(name)
}

fn with_field(object: &Value, name: &str, value: Value) -> Value {
    let mut fields = object.downcast_object_ref::<Dict>().cloned().unwrap_or_default();
    fields.insert(name.into(), value);
    Value::from_object(fields)
}

fn refuse<T>(reason: &str) -> Result<T, Error> {
    invalid(format!("`continue_final_message` is set, but {reason}"))
}
