//! From the tree of a C file to the IR.
//!
//! C's types do not say what a variable is for: an `int` may be a client's key, and a `uintptr_t` a
//! marked pointer. So the walk runs again and again. Each pass learns from the stores that it meets
//! what each cell holds, and the first pass that learns nothing is the translation.

mod atomic;
mod call;
mod cell;
mod client;
mod condition;
mod declaration;
mod expression;
mod interface;
mod library;
mod operator;
mod place;
mod sentinel;
mod statement;
mod types;
mod value;

use std::collections::BTreeSet;

use lang_c::ast::{FunctionDefinition, Initializer, TranslationUnit};
use lang_c::span::Node;

use self::cell::{Cell, Holding, Object, Root, Words};
use self::types::{Record, Type};
use self::value::Origin;
use super::integer::IntType;
use super::{Unit, too_deep};
use crate::collections::{Map, Set};
use crate::ir::{Builder, Pc, Program, Request, StructId, Subject};
use crate::source::{Diagnostic, Span};

type Result<T, E = Diagnostic> = std::result::Result<T, E>;

const MAX_PASSES: usize = 40;

/// The statements, expressions and calls that may be open at once.
const MAX_DEPTH: usize = 1000;

pub(super) fn program(
    unit: &Unit,
    tree: &TranslationUnit,
    names: &[(String, String)],
    request: &Request,
) -> Result<Program> {
    let origin = unit.span(lang_c::span::Span::span(0, 0));
    let mut lowering = Lowering {
        unit,
        names,
        request,
        records: Vec::new(),
        tags: Map::default(),
        signed_enums: Set::default(),
        functions: Vec::new(),
        globals: Map::default(),
        lessons: Lessons::default(),
        pass: Pass::new(Subject::Implementation, origin),
    };
    lowering.declare_top_level(tree)?;
    let interface = lowering.interface()?;
    for _ in 0..MAX_PASSES {
        lowering.pass = Pass::new(interface.subject, origin);
        let result = lowering.whole_program(&interface, origin);
        if lowering.pass.is_exhausted || !lowering.pass.has_learnt {
            lowering.pass.error.take().map_or(result, Err)?;
            let mut builder = lowering.pass.builder;
            unit.readings
                .iter()
                .for_each(|reading| builder.add_reading(reading.clone()));
            return Ok(builder.finish());
        }
    }
    Err(Diagnostic::new(
        "values pass through too many variables for tmr to tell what each holds",
    ))
}

/// What an identifier means.
#[derive(Clone, Debug)]
enum Name {
    Type(Type),
    Constant(i128),
    Object(u64),
    Function,
}

struct Function<'a> {
    name: &'a str,
    span: Span,
    result: Type,
    parameters: Vec<(&'a str, Type)>,
    definition: &'a Node<FunctionDefinition>,
}

/// What the passes have learnt. It only grows.
#[derive(Default)]
struct Lessons<'a> {
    objects: Map<u64, Object<'a>>,
    holdings: Map<Cell, Holding>,
    origins: Map<Cell, Origin>,
    /// The type of the client's values, unless it is `data_t`.
    client: Option<IntType>,
    /// The parameters that were passed a number, and that number unless they also get other values.
    constants: Map<Cell, Option<i128>>,
    /// The cells that some code reads or writes by name. Only these are zeroed.
    used: Map<Root, BTreeSet<usize>>,
    /// The variables of static storage that are used, and so need their initialisers run.
    statics: Vec<(u64, &'a Node<Initializer>)>,
    /// The number that stands for `EMPTY` among the client's values.
    empty: Option<i128>,
    /// The numbers that each operation returns.
    statuses: Set<(usize, i128)>,
}

/// One function's body, inlined at one place.
#[derive(Default)]
struct Frame<'a> {
    function: Option<usize>,
    /// A digest of the chain of calls that leads here.
    path: u64,
    scopes: Vec<Map<&'a str, Name>>,
    /// Each label of a `goto`, with whether it is placed, and where it is first named.
    labels: Map<&'a str, (Pc, bool, Span)>,
    breaks: Vec<Pc>,
    continues: Vec<Pc>,
    /// The cases of each open `switch`. `None` is the default.
    cases: Vec<Vec<(Option<i128>, Pc)>>,
    /// Where a `return` goes, and the object that takes its value.
    exit: Option<(Pc, u64)>,
}

struct Pass<'a> {
    builder: Builder,
    frames: Vec<Frame<'a>>,
    words: Map<Cell, Words>,
    structs: Map<usize, StructId>,
    /// The places that pointers may point to. A pointer to one holds its position plus one.
    targets: Vec<Cell>,
    /// While `init` is written: the instance, if a `malloc` of its type is to yield it.
    unallocated: Option<(Root, Type)>,
    /// Where each `return` of the function that the client called goes on.
    returns: Vec<(Span, Pc)>,
    /// Whether a number that a local gets in place of a client's value may be what says "empty".
    seeks_empty: bool,
    /// The number that each sentinel stands for.
    sentinels: Vec<(sentinel::Sentinel, i128)>,
    depth: usize,
    has_learnt: bool,
    /// A limit was reached, which another pass would not mend.
    is_exhausted: bool,
    /// The first error. The pass goes on after it, because what it learns may lift the error.
    error: Option<Diagnostic>,
}

/// The state of the walk. Each file of this module adds the methods for one kind of phrase.
struct Lowering<'a> {
    unit: &'a Unit,
    names: &'a [(String, String)],
    request: &'a Request<'a>,
    records: Vec<Record>,
    tags: Map<String, usize>,
    signed_enums: Set<&'a str>,
    functions: Vec<Function<'a>>,
    globals: Map<&'a str, Name>,
    lessons: Lessons<'a>,
    pass: Pass<'a>,
}

impl Pass<'_> {
    fn new(subject: Subject, origin: Span) -> Self {
        Self {
            builder: Builder::new(subject, origin),
            frames: vec![Frame::default()],
            words: Map::default(),
            structs: Map::default(),
            targets: Vec::new(),
            unallocated: None,
            returns: Vec::new(),
            seeks_empty: false,
            sentinels: Vec::new(),
            depth: 0,
            has_learnt: false,
            is_exhausted: false,
            error: None,
        }
    }
}

impl<'a> Lowering<'a> {
    fn span<T>(&self, node: &Node<T>) -> Span {
        self.unit.span(node.span)
    }

    fn frame(&mut self) -> &mut Frame<'a> {
        self.pass
            .frames
            .last_mut()
            .expect("the top level has a frame")
    }

    fn look_up(&self, name: &str) -> Option<&Name> {
        let scopes = self
            .pass
            .frames
            .last()
            .into_iter()
            .flat_map(|frame| frame.scopes.iter().rev());
        scopes
            .chain([&self.globals])
            .find_map(|scope| scope.get(name))
    }

    fn bind(&mut self, name: &'a str, meaning: Name) {
        let scope = self
            .pass
            .frames
            .last_mut()
            .and_then(|frame| frame.scopes.last_mut());
        scope.unwrap_or(&mut self.globals).insert(name, meaning);
    }

    fn labels<const N: usize>(&mut self) -> [Pc; N] {
        std::array::from_fn(|_| self.pass.builder.label())
    }

    /// Runs one level of the walk, within the limits on size and depth.
    fn nested<T>(
        &mut self,
        span: Span,
        statements: usize,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let builder = &mut self.pass.builder;
        let within = builder
            .count_statements(span, statements)
            .and_then(|()| builder.count_work(span, 1));
        if let Err(error) = within.and_then(|()| {
            (self.pass.depth < MAX_DEPTH)
                .then_some(())
                .ok_or_else(|| too_deep(span))
        }) {
            self.pass.is_exhausted = true;
            self.pass.error = Some(error.clone());
            return Err(error);
        }
        self.pass.depth += 1;
        let result = lower(self);
        self.pass.depth -= 1;
        result
    }

    /// Runs `lower` for its result alone: no execution reaches the code that it writes.
    fn unevaluated<T>(
        &mut self,
        span: Span,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let [after] = self.labels();
        self.pass.builder.goto(span, after);
        let result = lower(self);
        self.pass.builder.place(span, after);
        result
    }
}

fn refuse<T>(span: Span, what: impl std::fmt::Display, instead: &str) -> Result<T> {
    Err(Diagnostic::at(span, format!("{what} is not supported")).with_help(instead))
}
