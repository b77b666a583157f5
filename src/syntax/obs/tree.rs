//! The syntax tree of an `.obs` file.

use crate::source::Span;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Name<'s> {
    pub(crate) text: &'s str,
    pub(crate) span: Span,
}

/// A part of a file: an observer, or something that holds of the whole scheme.
#[derive(Debug)]
pub(crate) enum Entry<'s> {
    Observer(Observer<'s>),
    /// The calls that open and close a section.
    Nests(Name<'s>, Name<'s>),
    Waits(Vec<Name<'s>>),
    Defers(Vec<Name<'s>>),
    Recycles,
    Optimistic,
    Starts(Name<'s>),
    Allocates(Name<'s>),
    Reads(Name<'s>),
    /// The call for each pointer, and the one that ends the scan.
    Scans(Name<'s>, Name<'s>),
    Interrupts(Name<'s>),
}

#[derive(Debug)]
pub(crate) struct Observer<'s> {
    pub(crate) name: Name<'s>,
    pub(crate) items: Vec<Item<'s>>,
}

#[derive(Debug)]
pub(crate) enum Item<'s> {
    Calls(Vec<Signature<'s>>),
    /// Pairs of a type and a variable.
    Track(Vec<(Name<'s>, Name<'s>)>),
    Initial(Name<'s>),
    Bad(Vec<Name<'s>>),
    Transition(Transition<'s>),
}

/// A call with the types that it takes, or an event with the names that it binds.
#[derive(Debug)]
pub(crate) struct Signature<'s> {
    pub(crate) name: Name<'s>,
    pub(crate) parameters: Vec<Name<'s>>,
}

#[derive(Debug)]
pub(crate) struct Transition<'s> {
    pub(crate) from: Vec<Name<'s>>,
    pub(crate) to: Name<'s>,
    pub(crate) event: Signature<'s>,
    pub(crate) guard: Option<Guard<'s>>,
    pub(crate) span: Span,
}

/// Chains are flat, so only brackets add depth, and the lexer bounds those.
#[derive(Debug)]
pub(crate) enum Guard<'s> {
    Equal(Term<'s>, Term<'s>),
    Not(Box<Guard<'s>>),
    All(Vec<Guard<'s>>),
    Any(Vec<Guard<'s>>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Term<'s> {
    Name(Name<'s>),
    Number(i32, Span),
}

impl<'s> Entry<'s> {
    pub(crate) fn observer(&self) -> Option<&Observer<'s>> {
        match self {
            Self::Observer(observer) => Some(observer),
            _ => None,
        }
    }
}

impl Guard<'_> {
    /// The only operand, or `join` of all of them.
    pub(crate) fn chain(operands: Vec<Self>, join: fn(Vec<Self>) -> Self) -> Self {
        <[Self; 1]>::try_from(operands).map_or_else(join, |[only]| only)
    }
}

impl Term<'_> {
    pub(crate) fn span(self) -> Span {
        match self {
            Self::Name(name) => name.span,
            Self::Number(_, span) => span,
        }
    }
}
