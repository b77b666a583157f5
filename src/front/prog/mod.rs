//! From the tree of a `.prog` file to the IR.
//!
//! One walk resolves names, checks types, inlines helpers and writes code. The code is plain: each
//! value goes to a temporary of its own at the moment at which it is read, which fixes the order of
//! evaluation, and [`Builder::finish`] removes the waste.

mod call;
mod condition;
mod constant;
mod declaration;
mod expression;
mod function;
mod place;
mod primitive;
mod scope;
mod statement;
mod types;
mod usage;

use self::declaration::Declarations;
use self::scope::{Binding, Frame};
use self::types::VoidPointers;
use self::usage::Usage;
use crate::collections::Map;
use crate::front::Request;
use crate::ir::{Builder, LayoutId, Program};
use crate::source::{Diagnostic, FileId, Sources, Span};
use crate::syntax::prog::{self, tree};

type Result<T, E = Diagnostic> = std::result::Result<T, E>;

/// Reads a `.prog` file.
pub(crate) fn program(sources: &Sources, file: FileId, request: &Request) -> Result<Program> {
    let items = prog::parse(&sources.file(file).text, file)?;
    let usage = Usage::of(&items);
    let declarations = Declarations::new(&items, &usage, request)?;
    let interface = declarations.interface(&usage, request)?;
    let origin = Span {
        file,
        start: 0,
        end: 0,
    };
    let mut lowering = Lowering {
        request,
        declarations: &declarations,
        builder: Builder::new(interface.subject, origin),
        globals: Map::default(),
        fields: Map::default(),
        layouts: Vec::new(),
        frames: vec![Frame::default()],
        depth: 0,
        lowered: vec![false; declarations.functions.len()],
        void_pointers: VoidPointers::default(),
    };
    lowering.whole_program(&items, &usage, &interface.roles, origin)?;
    Ok(lowering.builder.finish())
}

/// The names that a file calls but does not define, in order. The default scheme follows from them.
pub(crate) fn called_names(sources: &Sources, file: FileId) -> Result<Vec<String>> {
    let items = prog::parse(&sources.file(file).text, file)?;
    let mut called = Usage::of(&items).called;
    for item in &items {
        if let tree::Item::Function(function) = item {
            called.remove(function.name.text);
        }
    }
    let mut names: Vec<_> = called.into_iter().map(str::to_owned).collect();
    names.sort_unstable();
    Ok(names)
}

/// The state of the walk. Each file of this module adds the methods for one kind of phrase.
struct Lowering<'a> {
    request: &'a Request<'a>,
    declarations: &'a Declarations<'a>,
    builder: Builder,
    globals: Map<&'a str, Binding<'a>>,
    /// By the index of the struct and the name.
    fields: Map<(usize, &'a str), place::Member<'a>>,
    /// By the index of the struct.
    layouts: Vec<LayoutId>,
    /// One for the top level, then one for each call that is being inlined.
    frames: Vec<Frame<'a>>,
    /// The statements and expressions that are open, in all frames.
    depth: usize,
    /// For each function, whether its body has been checked.
    lowered: Vec<bool>,
    void_pointers: VoidPointers,
}

impl Lowering<'_> {
    /// Runs one level of the walk. The parser bounds the depth of each function; this bounds their
    /// sum along a chain of calls, which is what the stack has to hold.
    fn nested<T>(&mut self, span: Span, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        const MAX_DEPTH: usize = 1000;
        if self.depth == MAX_DEPTH {
            return Err(tree::too_deep(span));
        }
        self.builder.count_work(span, 1)?;
        self.depth += 1;
        let result = lower(self);
        self.depth -= 1;
        result
    }
}
