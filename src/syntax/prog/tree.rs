//! The syntax tree of a `.prog` file.
//!
//! Its constructors bound the depth, so that no pass over a tree, nor its drop, overflows the stack.

use crate::source::{Diagnostic, MAX_NESTING, Span};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Name<'s> {
    pub(crate) text: &'s str,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) enum Item<'s> {
    Struct(Name<'s>, Vec<Variable<'s>>),
    Enum(Option<Name<'s>>, Vec<Enumerator<'s>>),
    Typedef(Name<'s>, TypeName<'s>),
    Variables(Vec<(Qualifier, Span)>, Vec<Variable<'s>>),
    Function(Box<Function<'s>>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Qualifier {
    Shared,
    ThreadLocal,
    Atomic,
    Const,
}

/// A named value of an enum. Its bare numbers declare nothing, so the tree leaves them out.
#[derive(Debug)]
pub(crate) struct Enumerator<'s> {
    pub(crate) name: Name<'s>,
    pub(crate) value: Option<Expr<'s>>,
}

/// A type as it is written.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TypeName<'s> {
    /// For a list, the name in its element type.
    pub(crate) name: Name<'s>,
    /// For a list, the stars in its element type.
    pub(crate) list: Option<usize>,
    pub(crate) stars: usize,
    pub(crate) reference: bool,
}

/// A variable, a field or a parameter.
#[derive(Debug)]
pub(crate) struct Variable<'s> {
    pub(crate) ty: TypeName<'s>,
    /// Empty for a parameter that has none.
    pub(crate) name: Name<'s>,
    /// `Some` for an array.
    pub(crate) length: Option<Expr<'s>>,
    pub(crate) initializer: Option<Initializer<'s>>,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) enum Initializer<'s> {
    Value(Expr<'s>),
    Braces(Vec<Expr<'s>>),
}

/// What a declaration says of one of its variables.
#[derive(Debug)]
pub(crate) struct Declarator<'s> {
    pub(crate) stars: usize,
    pub(crate) reference: bool,
    pub(crate) name: Name<'s>,
    pub(crate) length: Option<Expr<'s>>,
    pub(crate) initializer: Option<Initializer<'s>>,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) struct Function<'s> {
    pub(crate) qualifiers: Vec<(Qualifier, Span)>,
    /// `None` as in `atomic init()`.
    pub(crate) result: Option<TypeName<'s>>,
    pub(crate) name: Name<'s>,
    pub(crate) parameters: Vec<Variable<'s>>,
    pub(crate) body: Vec<Statement<'s>>,
    pub(crate) closing_brace: Span,
}

#[derive(Debug)]
pub(crate) struct Statement<'s> {
    pub(crate) kind: Box<StatementKind<'s>>,
    pub(crate) span: Span,
    depth: usize,
}

#[derive(Debug)]
pub(crate) enum StatementKind<'s> {
    Declare(Vec<Variable<'s>>),
    /// None for `;`, and several after commas.
    Evaluate(Vec<Expr<'s>>),
    Block(Vec<Statement<'s>>),
    Atomic(Vec<Statement<'s>>),
    If(Expr<'s>, Statement<'s>, Option<Statement<'s>>),
    /// A `while`, a `do` or a `for`.
    Loop(Loop<'s>),
    ForEach(Box<Variable<'s>>, Expr<'s>, Statement<'s>),
    Break,
    Continue,
    Return(Option<Expr<'s>>),
    Delete(Expr<'s>),
}

#[derive(Debug)]
pub(crate) struct Loop<'s> {
    pub(crate) start: Option<Statement<'s>>,
    pub(crate) condition: Option<Expr<'s>>,
    pub(crate) step: Option<Statement<'s>>,
    pub(crate) body: Statement<'s>,
    pub(crate) tests_first: bool,
}

#[derive(Debug)]
pub(crate) struct Expr<'s> {
    pub(crate) kind: Box<ExprKind<'s>>,
    pub(crate) span: Span,
    pub(crate) bracketed: bool,
    depth: u16,
}

#[derive(Debug)]
pub(crate) enum ExprKind<'s> {
    Name(&'s str),
    /// `Color::Red`.
    Scoped(Name<'s>, Name<'s>),
    Number(i32),
    /// `*`: any truth value.
    Choice,
    New(Name<'s>, Vec<Expr<'s>>),
    EmptyList(Box<TypeName<'s>>),
    Call(Name<'s>, Vec<Expr<'s>>),
    Method(Expr<'s>, Name<'s>, Vec<Expr<'s>>),
    /// `<a, b>`, an argument of a multi-word CAS.
    Tuple(Vec<Expr<'s>>),
    Arrow(Expr<'s>, Name<'s>),
    Dot(Expr<'s>, Name<'s>),
    Index(Expr<'s>, Expr<'s>),
    Not(Expr<'s>),
    Negate(Expr<'s>),
    AddressOf(Expr<'s>),
    Dereference(Expr<'s>),
    Cast(Box<TypeName<'s>>, Expr<'s>),
    Arithmetic(Operator, Expr<'s>, Expr<'s>),
    Compare(Relation, Expr<'s>, Expr<'s>),
    And(Expr<'s>, Expr<'s>),
    Or(Expr<'s>, Expr<'s>),
    Conditional(Expr<'s>, Expr<'s>, Expr<'s>),
    /// With an operator, as in `+=`.
    Assign(Option<Operator>, Expr<'s>, Expr<'s>),
    /// `++` or `--`.
    Step {
        operator: Operator,
        target: Expr<'s>,
        yields_old: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Relation {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

pub(crate) fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::at(span, format!("the code is nested over {MAX_NESTING} deep")).with_help(
        "each operator of a chain, each `else if` and each call of a helper counts as a level",
    )
}

impl<'s> TypeName<'s> {
    pub(crate) fn plain(name: Name<'s>) -> Self {
        Self {
            name,
            list: None,
            stars: 0,
            reference: false,
        }
    }
}

impl<'s> Variable<'s> {
    /// The variables of one declaration. The first one's `*` holds for those that have none.
    pub(crate) fn list(base: TypeName<'s>, declarators: Vec<Declarator<'s>>) -> Vec<Self> {
        let first_stars = declarators.first().map_or(0, |first| first.stars);
        let variable = |declarator: Declarator<'s>| Self {
            ty: TypeName {
                stars: if declarator.stars == 0 {
                    first_stars
                } else {
                    declarator.stars
                },
                reference: declarator.reference,
                ..base
            },
            name: declarator.name,
            length: declarator.length,
            initializer: declarator.initializer,
            span: declarator.span,
        };
        let mut variables: Vec<_> = declarators.into_iter().map(variable).collect();
        if let ([first], None) = (&mut variables[..], base.list) {
            first.span = base.name.span.to(first.span);
        }
        variables
    }

    pub(crate) fn bare(ty: TypeName<'s>, name: Name<'s>, span: Span) -> Self {
        Self {
            ty,
            name,
            length: None,
            initializer: None,
            span,
        }
    }

    /// The expressions of its initialiser.
    pub(crate) fn initial_values(&self) -> &[Expr<'s>] {
        match &self.initializer {
            None => &[],
            Some(Initializer::Value(value)) => std::slice::from_ref(value),
            Some(Initializer::Braces(values)) => values,
        }
    }
}

impl<'s> Statement<'s> {
    pub(crate) fn new(span: Span, kind: StatementKind<'s>) -> Result<Self, Diagnostic> {
        let is_block = |kind: &StatementKind| matches!(kind, StatementKind::Block(_));
        let mut depth = 0;
        kind.for_each_statement(|child| {
            // The braces of an `if` or a loop are no level of their own.
            let is_body = is_block(&child.kind) && !is_block(&kind);
            depth = depth.max(child.depth + usize::from(!is_body));
        });
        if depth > MAX_NESTING {
            return Err(too_deep(span));
        }
        let kind = Box::new(kind);
        Ok(Self { kind, span, depth })
    }

    /// Visits this statement and all within it.
    pub(crate) fn walk(&self, visit: &mut impl FnMut(&Self)) {
        visit(self);
        self.kind.for_each_statement(|child| child.walk(visit));
    }
}

impl<'s> StatementKind<'s> {
    fn for_each_statement(&self, mut visit: impl FnMut(&Statement<'s>)) {
        match self {
            Self::Block(body) | Self::Atomic(body) => body.iter().for_each(visit),
            Self::If(_, then, otherwise) => std::iter::once(then).chain(otherwise).for_each(visit),
            Self::Loop(it) => it
                .start
                .iter()
                .chain([&it.body])
                .chain(&it.step)
                .for_each(visit),
            Self::ForEach(_, _, body) => visit(body),
            Self::Declare(_)
            | Self::Evaluate(_)
            | Self::Break
            | Self::Continue
            | Self::Return(_)
            | Self::Delete(_) => {}
        }
    }

    /// Visits its own expressions, not those of the statements within it.
    pub(crate) fn for_each_expr(&self, mut visit: impl FnMut(&Expr<'s>)) {
        match self {
            Self::Declare(variables) => {
                variables
                    .iter()
                    .flat_map(Variable::initial_values)
                    .for_each(visit);
            }
            Self::Evaluate(exprs) => exprs.iter().for_each(visit),
            Self::If(expr, ..) | Self::ForEach(_, expr, _) | Self::Delete(expr) => visit(expr),
            Self::Loop(Loop {
                condition: expr, ..
            })
            | Self::Return(expr) => {
                expr.iter().for_each(visit);
            }
            Self::Block(_) | Self::Atomic(_) | Self::Break | Self::Continue => {}
        }
    }
}

impl<'s> Expr<'s> {
    pub(crate) fn new(span: Span, kind: ExprKind<'s>) -> Result<Self, Diagnostic> {
        let mut depth = 0;
        kind.for_each_operand(|operand| depth = depth.max(operand.depth + 1));
        if usize::from(depth) > MAX_NESTING {
            return Err(too_deep(span));
        }
        Ok(Self {
            kind: Box::new(kind),
            span,
            bracketed: false,
            depth,
        })
    }

    pub(crate) fn in_brackets(self) -> Self {
        Self {
            bracketed: true,
            ..self
        }
    }

    /// Visits this expression and all within it.
    pub(crate) fn walk(&self, visit: &mut impl FnMut(&Self)) {
        visit(self);
        self.kind.for_each_operand(|operand| operand.walk(visit));
    }
}

impl<'s> ExprKind<'s> {
    fn for_each_operand(&self, mut visit: impl FnMut(&Expr<'s>)) {
        match self {
            Self::Name(_)
            | Self::Scoped(..)
            | Self::Number(_)
            | Self::Choice
            | Self::EmptyList(_) => {}
            Self::New(_, all) | Self::Call(_, all) | Self::Tuple(all) => all.iter().for_each(visit),
            Self::Method(first, _, rest) => std::iter::once(first).chain(rest).for_each(visit),
            Self::Arrow(only, _)
            | Self::Dot(only, _)
            | Self::Not(only)
            | Self::Negate(only)
            | Self::AddressOf(only)
            | Self::Dereference(only)
            | Self::Cast(_, only)
            | Self::Step { target: only, .. } => visit(only),
            Self::Index(left, right)
            | Self::Arithmetic(_, left, right)
            | Self::Compare(_, left, right)
            | Self::And(left, right)
            | Self::Or(left, right)
            | Self::Assign(_, left, right) => [left, right].into_iter().for_each(visit),
            Self::Conditional(test, yes, no) => [test, yes, no].into_iter().for_each(visit),
        }
    }
}
