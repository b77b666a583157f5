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
mod language;
mod place;
mod primitive;
mod scope;
mod signatures;
mod statement;
#[cfg(test)]
mod tests;
mod types;
mod usage;

use self::declaration::Declarations;
use self::scope::{Binding, Frame};
use self::types::VoidPointers;
use self::usage::Usage;
use crate::collections::Map;
use crate::front::naming::Namings;
use crate::front::{Failure, Lowered, Request, client, interface};
use crate::ir::{Builder, LayoutId, Subject};
use crate::limits::Meter;
use crate::source::{Diagnostic, FileId, Sources, Span};
use crate::syntax::prog::{self, tree};

type Result<T, E = Diagnostic> = std::result::Result<T, E>;

/// Reads a `.prog` file. If the `meter` stops, the result means nothing.
pub(crate) fn read(
    sources: &Sources,
    file: FileId,
    request: &Request,
    meter: &Meter,
) -> Result<Lowered, Failure> {
    let items = prog::parse(&sources.file(file).text, file, meter)?;
    go_on(meter)?;
    let usage = Usage::of(&items);
    let declarations = Declarations::new(&items, &usage, request)?;
    let defined = declarations.functions.iter().map(|it| it.name.text);
    let known: Vec<&str> = defined.chain(usage.called.iter().copied()).collect();
    let namings = Namings::new(request, &known)?;
    let origin = Span {
        file,
        start: 0,
        end: 0,
    };
    let start = |subject| {
        let mut lowering = Lowering {
            request,
            meter,
            namings: &namings,
            declarations: &declarations,
            builder: Builder::new(subject, origin),
            globals: Map::default(),
            computed: Vec::new(),
            fields: Map::default(),
            layouts: Vec::new(),
            frames: vec![Frame::default()],
            exits: Vec::new(),
            depth: 0,
            lowered: vec![false; declarations.functions.len()],
            void_pointers: VoidPointers::default(),
        };
        lowering.lay_out_memory(&items).map(|()| lowering)
    };
    // The code of the first lowering only shows what each function does with its parameters.
    let mut probe = start(Subject::Implementation)?;
    let layouts = probe
        .layouts
        .iter()
        .map(|it| &probe.builder.program().layouts[*it]);
    let library = declarations.library(&items, layouts)?;
    let interface = interface::find(&library, &mut probe, request, &namings)?;
    drop(probe);
    let mut lowering = start(interface.subject)?;
    client::write(&mut lowering, &library, &interface, request, origin)?;
    lowering.check_unused_functions(&usage)?;
    Ok(Lowered {
        program: lowering.builder.finish(),
        obstacles: Vec::new(),
    })
}

/// The names that a file calls but does not define, in order. The default scheme follows from them.
pub(crate) fn called_names(sources: &Sources, file: FileId, meter: &Meter) -> Result<Vec<String>> {
    let items = prog::parse(&sources.file(file).text, file, meter)?;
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

fn go_on(meter: &Meter) -> Result<()> {
    let stopped = || Diagnostic::new("a limit was reached");
    meter.tick().then_some(()).ok_or_else(stopped)
}

/// The state of the walk. Each file of this module adds the methods for one kind of phrase.
struct Lowering<'a> {
    request: &'a Request<'a>,
    meter: &'a Meter<'a>,
    namings: &'a Namings,
    declarations: &'a Declarations<'a>,
    builder: Builder,
    globals: Map<&'a str, Binding<'a>>,
    /// The variables whose initialisers run before `init`.
    computed: Vec<(Binding<'a>, &'a tree::Variable<'a>)>,
    /// By the index of the struct and the name.
    fields: Map<(usize, &'a str), place::Member<'a>>,
    /// By the index of the struct.
    layouts: Vec<LayoutId>,
    /// One for the top level, then one for each call that is being inlined.
    frames: Vec<Frame<'a>>,
    /// The returns of the function that the client is calling.
    exits: Vec<client::Exit>,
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
        go_on(self.meter)?;
        self.builder.count_work(span, 1)?;
        self.depth += 1;
        let result = lower(self);
        self.depth -= 1;
        result
    }
}
