//! A compiled chat template.

use std::panic::{self, AssertUnwindSafe};
use std::{fmt, thread};

use minijinja::Value;
use minijinja::machinery::Instructions;

use crate::budget::Limits;
use crate::chat::Chat;
use crate::continuation::Continuation;
use crate::error::{Error, invalid};
use crate::value::{Kind, List};
use crate::{compile, content_format, runtime};

/// A stack deep enough for any syntax tree that passes the checks on the source. Only the pages
/// used are ever mapped.
const COMPILER_STACK_BYTES: usize = 64 << 20;

self_cell::self_cell!(
    /// Instructions, with the prepared source that they borrow names from.
    struct Program {
        owner: String,
        #[covariant]
        dependent: Instructions,
    }
);

/// A Jinja chat template, compiled once and rendered from any number of threads.
pub struct Template {
    source: String,
    program: Program,
    loops_over_content: bool,
}

impl Template {
    /// Compiles `source`. An error names the line that is at fault.
    pub fn new(source: &str) -> Result<Self, Error> {
        // The compiler recurses on the source, so it gets a stack whose size is known.
        let compiler = thread::Builder::new().stack_size(COMPILER_STACK_BYTES);
        thread::scope(|scope| match compiler.spawn_scoped(scope, || Self::compile(source)) {
            Ok(compiler) => compiler.join().unwrap_or_else(|_| engine_failure()),
            Err(error) => invalid(format!("no thread can compile the chat template: {error}")),
        })
    }

    fn compile(source: &str) -> Result<Self, Error> {
        let mut loops_over_content = false;
        let program = Program::try_new(compile::prepare(source)?, |prepared| {
            let tree = compile::parse(prepared)?;
            loops_over_content = content_format::loops_over_content(&tree);
            compile::generate(prepared, &tree)
        })?;
        Ok(Self { source: source.into(), program, loops_over_content })
    }

    /// The source, exactly as it was given.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// Whether the template reads a message's content as a list of parts, which vLLM calls the
    /// `openai` content format. If not, vLLM joins the parts into a string for it.
    pub fn loops_over_content(&self) -> bool {
        self.loops_over_content
    }

    /// The text that `apply_chat_template` gives for `chat`.
    ///
    /// `named_tokens` are `bos_token` and the like. A keyword of the same name wins.
    pub fn render(
        &self,
        chat: &Chat,
        named_tokens: &[(String, Value)],
        limits: Limits,
    ) -> Result<String, Error> {
        // A render shares nothing that it changes, so a panic leaves nothing broken.
        let render = AssertUnwindSafe(|| self.render_unguarded(chat, named_tokens, limits));
        let text = panic::catch_unwind(render).unwrap_or_else(|_| engine_failure())?;
        if text.len() > limits.max_bytes { Err(Error::TooLong) } else { Ok(text) }
    }

    fn render_unguarded(
        &self,
        chat: &Chat,
        named_tokens: &[(String, Value)],
        limits: Limits,
    ) -> Result<String, Error> {
        let mut messages = chat.prepared_messages()?;
        let mut variables = chat.variables(named_tokens)?;
        let continued = messages.last_mut().filter(|_| chat.continue_final_message);
        let continuation =
            continued.map(|last| Continuation::tag(last, &self.source)).transpose()?;
        let expected_bytes = messages.iter().map(expected_bytes).sum();
        variables.insert("messages".into(), Value::from_object(List::new(Kind::List, messages)));
        let text =
            runtime::run(self.program.borrow_dependent(), variables, limits, expected_bytes)?;
        match continuation {
            Some(continuation) => continuation.cut(text),
            None => Ok(text),
        }
    }
}

impl fmt::Debug for Template {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Template").field(&self.source).finish()
    }
}

/// A guess at what a message adds to the text, so that the text is seldom moved as it grows.
fn expected_bytes(message: &Value) -> usize {
    const MARKERS: usize = 64;
    MARKERS + message.get_attr("content").map_or(0, |content| content.as_str().map_or(0, str::len))
}

fn engine_failure<T>() -> Result<T, Error> {
    invalid("the chat template does something that the template engine cannot handle")
}
