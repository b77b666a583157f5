//! What the names of variables mean at each point of a function.

use super::declaration::{check_not_builtin, declared_twice};
use super::place::{Cell, Location};
use super::types::Ty;
use super::{Lowering, Result};
use crate::collections::{Map, Set};
use crate::ir::{Local, Pc};
use crate::source::{Diagnostic, Span};
use crate::syntax::prog::tree::Name;

/// One function, or one inlined copy of it.
#[derive(Debug, Default)]
pub(super) struct Frame<'a> {
    /// The function's index, unless this is the frame of an initialiser.
    pub(super) function: Option<usize>,
    pub(super) exit: Option<Exit<'a>>,
    pub(super) loops: Vec<LoopLabels>,
    /// The locals that are used outside their block, where their declaration may have been skipped.
    pub(super) escaped: Vec<Local>,
    escaped_firsts: Set<Local>,
    /// For each name, its declarations in the open blocks, outermost first.
    visible: Map<&'a str, Vec<Declared<'a>>>,
    /// For each name, its latest declaration, in a closed block too.
    latest: Map<&'a str, Declared<'a>>,
    /// The names that each open block has declared.
    blocks: Vec<Vec<&'a str>>,
}

/// Where a `return` goes.
#[derive(Clone, Copy, Debug)]
pub(super) enum Exit<'a> {
    Client(Ty<'a>),
    Caller {
        ty: Ty<'a>,
        result: Local,
        after: Pc,
    },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct LoopLabels {
    pub(super) next_round: Pc,
    pub(super) after: Pc,
    pub(super) has_break: bool,
}

/// What a variable's name stands for: a reference stands for what it is bound to.
pub(super) type Binding<'a> = Location<'a>;

#[derive(Clone, Copy, Debug)]
struct Declared<'a> {
    binding: Binding<'a>,
    is_reference: bool,
    /// How many blocks were open.
    depth: usize,
    span: Span,
}

impl<'a> Frame<'a> {
    pub(super) fn new(function: usize, exit: Exit<'a>) -> Self {
        Self {
            function: Some(function),
            exit: Some(exit),
            blocks: vec![Vec::new()],
            ..Self::default()
        }
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn frame(&mut self) -> &mut Frame<'a> {
        self.frames.last_mut().expect("the top level has a frame")
    }

    pub(super) fn in_block<T>(&mut self, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.frame().blocks.push(Vec::new());
        let result = lower(self)?;
        let frame = self.frame();
        for name in frame.blocks.pop().into_iter().flatten() {
            frame.visible.get_mut(name).and_then(Vec::pop);
        }
        Ok(result)
    }

    pub(super) fn bind(
        &mut self,
        name: Name<'a>,
        binding: Binding<'a>,
        is_reference: bool,
    ) -> Result<()> {
        if name.text.is_empty() {
            return Ok(());
        }
        check_not_builtin(name)?;
        let frame = self.frame();
        let declared = Declared {
            binding,
            is_reference,
            depth: frame.blocks.len(),
            span: name.span,
        };
        let visible = frame.visible.entry(name.text).or_default();
        if visible.last().is_some_and(|it| it.depth == declared.depth) {
            return Err(declared_twice(name));
        }
        visible.push(declared);
        frame.latest.insert(name.text, declared);
        let block = frame.blocks.last_mut().expect("a function opens a block");
        block.push(name.text);
        Ok(())
    }

    /// The variable that a name means: as in C, or else its latest declaration in a closed block.
    /// `None` for a constant or an unknown name.
    pub(super) fn variable(&mut self, name: &str, span: Span) -> Result<Option<Binding<'a>>> {
        let frame = self.frames.last_mut().expect("the top level has a frame");
        let Some(&latest) = frame.latest.get(name) else {
            return Ok(self.globals.get(name).copied());
        };
        let visible = frame.visible.get(name).and_then(|all| all.last());
        if visible.is_some_and(|visible| visible.span == latest.span) {
            return Ok(Some(latest.binding));
        }
        let outer = visible
            .map(|it| it.binding)
            .or(self.globals.get(name).copied());
        if outer.is_some() || self.declarations.constant(name).is_some() {
            let message = format!("this is the outer `{name}`, not the one whose block has closed");
            self.builder
                .warn(Diagnostic::at(span, message).with_help("rename one of them"));
            return Ok(outer);
        }
        match latest.binding.cell {
            Cell::Local(first) if !latest.is_reference => {
                if frame.escaped_firsts.insert(first) {
                    let length = latest.binding.shape.words();
                    frame
                        .escaped
                        .extend((0..length).map(|offset| first + offset));
                }
                Ok(Some(latest.binding))
            }
            _ => {
                let message = format!("the reference `{name}` is used after its block has closed");
                Err(Diagnostic::at(span, message))
            }
        }
    }

    pub(super) fn is_local(&self, name: &str) -> bool {
        self.frames
            .last()
            .is_some_and(|frame| frame.latest.contains_key(name))
    }

    pub(super) fn unknown_variable(&self, name: &str, span: Span) -> Diagnostic {
        let declarations = self.declarations;
        if declarations.function_indices.contains_key(name) {
            return Diagnostic::at(span, format!("`{name}` is a function, not a value"))
                .with_help(format!("to call it, write `{name}(...)`"));
        }
        let locals = self
            .frames
            .last()
            .into_iter()
            .flat_map(|it| it.latest.keys());
        let known = locals
            .chain(self.globals.keys())
            .chain(declarations.constants.keys());
        Diagnostic::at(span, format!("unknown name `{name}`")).suggesting(name, known.copied())
    }
}
