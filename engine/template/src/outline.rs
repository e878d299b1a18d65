//! A template's loops, assignments, macros and calls, however deep they are.

use std::collections::BTreeMap;

use minijinja::machinery::ast::{self, CallArg, Expr, Stmt};

#[derive(Default)]
pub struct Outline<'a> {
    /// In the order of the source, each with the name of the macro that it is in.
    pub loops: Vec<(&'a ast::ForLoop<'a>, Option<&'a str>)>,
    pub assignments: Vec<&'a ast::Set<'a>>,
    pub macros: BTreeMap<&'a str, &'a ast::Macro<'a>>,
    pub calls: Vec<&'a ast::Call<'a>>,
}

impl<'a> Outline<'a> {
    pub fn of(tree: &'a Stmt<'a>) -> Self {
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
