//! Whether a template wants a message's content as a list of parts or as one string.
//!
//! This is vLLM's guess, so that a chat is given to the template in the same shape: it wants parts
//! if it has a loop over something that looks like a message's content.

use std::collections::{BTreeMap, BTreeSet};

use minijinja::machinery::ast::{self, CallArg, Expr, Stmt};

pub fn loops_over_content(tree: &Stmt) -> bool {
    let outline = Outline::of(tree);
    let lists = aliases_of_messages(&outline);
    let mut messages = BTreeSet::new();
    for (node, _) in &outline.loops {
        if path(source(&node.iter)).is_some_and(|path| lists.contains(&path)) {
            // vLLM gives up on a loop that unpacks.
            let Expr::Var(message) = &node.target else { return false };
            messages.insert(message.id);
        }
    }
    let parameters = content_parameters(&outline, &messages);
    let over_content = outline.loops.iter().find(|(node, owner)| match (&node.iter, owner) {
        (Expr::Var(name), None) => name.id == "content",
        (Expr::Var(name), Some(owner)) => parameters.contains(&(*owner, name.id)),
        (items, _) => is_content(items, &messages),
    });
    over_content.is_some_and(|(node, _)| matches!(node.target, Expr::Var(_)))
}

/// `messages`, and the variables and namespace attributes that are set from it.
fn aliases_of_messages(outline: &Outline) -> BTreeSet<String> {
    let mut copies = BTreeMap::<_, Vec<String>>::new();
    for set in &outline.assignments {
        let Some(target) = path(&set.target) else { continue };
        if let (Expr::Var(_), Expr::Call(call)) = (&set.target, &set.expr)
            && path(&call.expr).is_some_and(|callee| callee == "namespace")
        {
            for arg in &call.args {
                if let CallArg::Kwarg(name, value) = arg {
                    copies.entry(path(source(value))).or_default().push(format!("{target}.{name}"));
                }
            }
        }
        copies.entry(path(source(&set.expr))).or_default().push(target);
    }
    let mut aliases = BTreeSet::new();
    let mut pending = vec!["messages".to_owned()];
    while let Some(alias) = pending.pop() {
        pending.extend(copies.remove(&Some(alias.clone())).unwrap_or_default());
        aliases.insert(alias);
    }
    aliases
}

/// The macro parameters to which some call passes a message's content, as (macro, parameter).
fn content_parameters<'a>(
    outline: &Outline<'a>,
    messages: &BTreeSet<&str>,
) -> BTreeSet<(&'a str, &'a str)> {
    let mut parameters = BTreeSet::new();
    for call in &outline.calls {
        let Expr::Var(callee) = &call.expr else { continue };
        let Some(ast::Macro { name, args, .. }) = outline.macros.get(callee.id) else { continue };
        for (position, arg) in call.args.iter().enumerate() {
            let (parameter, value) = match (arg, args.get(position)) {
                (CallArg::Pos(value), Some(Expr::Var(parameter))) => (parameter.id, value),
                (CallArg::Kwarg(parameter, value), _) => (*parameter, value),
                _ => continue,
            };
            parameters.extend(is_content(value, messages).then_some((*name, parameter)));
        }
    }
    parameters
}

fn is_content(expr: &Expr, messages: &BTreeSet<&str>) -> bool {
    let (owner, field) = match source(expr) {
        Expr::GetAttr(node) => (&node.expr, Some(node.name)),
        Expr::GetItem(node) => match &node.subscript_expr {
            Expr::Const(key) => (&node.expr, key.value.as_str()),
            _ => return false,
        },
        _ => return false,
    };
    field == Some("content") && matches!(owner, Expr::Var(name) if messages.contains(name.id))
}

/// What `expr` filters, tests or slices.
fn source<'a>(expr: &'a Expr<'a>) -> &'a Expr<'a> {
    match expr {
        Expr::Filter(node) => node.expr.as_ref().map_or(expr, source),
        Expr::Test(node) => source(&node.expr),
        Expr::Slice(node) => source(&node.expr),
        _ => expr,
    }
}

/// `name` or `namespace.name`, spelled out.
fn path(expr: &Expr) -> Option<String> {
    match expr {
        Expr::Var(node) => Some(node.id.into()),
        Expr::GetAttr(node) => Some(path(&node.expr)? + "." + node.name),
        _ => None,
    }
}

/// A template's loops, assignments, macros and calls, however deep they are.
#[derive(Default)]
struct Outline<'a> {
    /// In the order of the source, each with the name of the macro that it is in.
    loops: Vec<(&'a ast::ForLoop<'a>, Option<&'a str>)>,
    assignments: Vec<&'a ast::Set<'a>>,
    macros: BTreeMap<&'a str, &'a ast::Macro<'a>>,
    calls: Vec<&'a ast::Call<'a>>,
}

impl<'a> Outline<'a> {
    fn of(tree: &'a Stmt<'a>) -> Self {
        let mut outline = Self::default();
        outline.statements([tree], None);
        outline
    }

    fn statements(
        &mut self,
        statements: impl IntoIterator<Item = &'a Stmt<'a>>,
        owner: Option<&'a str>,
    ) {
        for statement in statements {
            self.statement(statement, owner);
        }
    }

    fn statement(&mut self, statement: &'a Stmt<'a>, owner: Option<&'a str>) {
        match statement {
            Stmt::Template(node) => self.statements(&node.children, owner),
            Stmt::EmitExpr(node) => self.expression(&node.expr),
            Stmt::ForLoop(node) => {
                self.loops.push((node, owner));
                self.expressions([&node.iter].into_iter().chain(&node.filter_expr));
                self.statements(node.body.iter().chain(&node.else_body), owner);
            }
            Stmt::IfCond(node) => {
                self.expression(&node.expr);
                self.statements(node.true_body.iter().chain(&node.false_body), owner);
            }
            Stmt::WithBlock(node) => {
                self.expressions(node.assignments.iter().map(|(_, value)| value));
                self.statements(&node.body, owner);
            }
            Stmt::Set(node) => {
                self.assignments.push(node);
                self.expression(&node.expr);
            }
            Stmt::SetBlock(node) => self.statements(&node.body, owner),
            Stmt::FilterBlock(node) => self.statements(&node.body, owner),
            Stmt::Macro(node) => {
                self.macros.insert(node.name, node);
                self.statements(&node.body, Some(node.name));
            }
            Stmt::CallBlock(node) => {
                self.call(&node.call);
                self.statements(&node.macro_decl.body, owner);
            }
            _ => {}
        }
    }

    fn expressions(&mut self, exprs: impl IntoIterator<Item = &'a Expr<'a>>) {
        for expr in exprs {
            self.expression(expr);
        }
    }

    fn expression(&mut self, expr: &'a Expr<'a>) {
        match expr {
            Expr::Var(_) | Expr::Const(_) => {}
            Expr::Call(node) => self.call(node),
            Expr::UnaryOp(node) => self.expression(&node.expr),
            Expr::GetAttr(node) => self.expression(&node.expr),
            Expr::Slice(node) => self.expression(&node.expr),
            Expr::GetItem(node) => self.expressions([&node.expr, &node.subscript_expr]),
            Expr::BinOp(node) => self.expressions([&node.left, &node.right]),
            Expr::Compare(node) => {
                self.expressions(node.ops.iter().map(|link| &link.expr).chain([&node.expr]));
            }
            Expr::IfExpr(node) => {
                self.expressions(node.false_expr.iter().chain([&node.test_expr, &node.true_expr]));
            }
            Expr::Filter(node) => self.expressions(values(&node.args).chain(&node.expr)),
            Expr::Test(node) => self.expressions(values(&node.args).chain([&node.expr])),
            Expr::List(node) => self.expressions(&node.items),
            Expr::Tuple(node) => self.expressions(&node.items),
            Expr::Map(node) => self.expressions(node.keys.iter().chain(&node.values)),
        }
    }

    fn call(&mut self, call: &'a ast::Call<'a>) {
        self.calls.push(call);
        self.expressions(values(&call.args).chain([&call.expr]));
    }
}

fn values<'a>(args: &'a [CallArg<'a>]) -> impl Iterator<Item = &'a Expr<'a>> {
    args.iter().map(|arg| match arg {
        CallArg::Pos(value)
        | CallArg::Kwarg(_, value)
        | CallArg::PosSplat(value)
        | CallArg::KwargSplat(value) => value,
    })
}
