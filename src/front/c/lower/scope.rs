//! The variables of an inlined function, and where their lives begin and end.

use std::rc::Rc;

use index_vec::{IndexVec, index_vec};

use super::Lowering;
use super::access::{Location, Storage};
use super::objects::address;
use super::value::{Scalar, Value};
use crate::collections::Set;
use crate::front::c::entities::EntityId;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::tree::{BlockId, Body, LabelId, Piece, VariableId};
use crate::ir::{Allocation, Constant, Op, Operand, Order, Pc, Type};

/// One inlined copy of a function.
pub(super) struct Frame {
    pub(super) function: EntityId,
    pub(super) body: Rc<Body>,
    storage: IndexVec<VariableId, Option<Storage>>,
    /// Those whose declaration comes before the code that is being lowered.
    declared: Set<VariableId>,
    /// With the place of each that has been placed.
    pub(super) labels: IndexVec<LabelId, Option<(Pc, Option<Extent>)>>,
    pub(super) block: Option<BlockId>,
    /// Where a `break` and a `continue` go, and the block that they end up in.
    pub(super) breaks: Vec<(Pc, Option<BlockId>)>,
    pub(super) continues: Vec<(Pc, Option<BlockId>)>,
    pub(super) exits: Vec<(Pc, Value, Extent)>,
}

impl Frame {
    pub(super) fn new(function: EntityId, body: Rc<Body>) -> Self {
        Self {
            function,
            storage: index_vec![None; body.variables.len()],
            declared: Set::default(),
            labels: index_vec![None; body.labels.len()],
            body,
            block: None,
            breaks: Vec::new(),
            continues: Vec::new(),
            exits: Vec::new(),
        }
    }

    /// The block and those around it, innermost first.
    fn chain(&self, block: Option<BlockId>) -> Vec<BlockId> {
        std::iter::successors(block, |it| self.body.blocks[*it].parent).collect()
    }
}

impl Lowering<'_, '_> {
    pub(super) fn frame(&self) -> &Frame {
        self.frames
            .last()
            .expect("only a function has statements and variables")
    }

    pub(super) fn frame_mut(&mut self) -> &mut Frame {
        self.frames
            .last_mut()
            .expect("only a function has statements and variables")
    }

    /// Whether it can stand for the value that it is declared with.
    fn is_fixed(&self, id: VariableId) -> bool {
        let (body, variable) = (&self.frame().body, &self.frame().body.variables[id]);
        !variable.is_assigned && !body.blocks[variable.block].has_label
    }

    fn is_in_memory(&self, id: VariableId) -> bool {
        let variable = &self.frame().body.variables[id];
        let is_small = self
            .types()
            .word(variable.ty)
            .is_some_and(|word| word.bytes <= 8);
        (variable.is_addressed || !is_small && !self.is_fixed(id))
            && self.types().size(variable.ty).is_some()
    }

    /// Names that macros make up would only confuse a trace.
    fn shown_name(&self, id: VariableId) -> String {
        let name = &self.frame().body.variables[id].name;
        if name.starts_with("__") {
            String::new()
        } else {
            name.clone()
        }
    }

    pub(super) fn storage(&mut self, id: VariableId) -> Storage {
        if let Some(storage) = &self.frame().storage[id] {
            return storage.clone();
        }
        let (name, ty) = (self.shown_name(id), self.frame().body.variables[id].ty);
        let storage = if self.is_in_memory(id) {
            let variable = self.variable_in_memory(&name, ty, false);
            Storage::Memory(address(self.builder.add_frame(variable, false), ty))
        } else if self.types().word(ty).is_some_and(|word| word.bytes <= 8) {
            Storage::Local(self.builder.add_local(&name, self.types().shown_as(ty)))
        } else {
            Storage::Bound(Value::VOID)
        };
        self.frame_mut().storage[id].insert(storage).clone()
    }

    pub(super) fn declare(
        &mut self,
        id: VariableId,
        pieces: Option<&Vec<Piece>>,
        at: Extent,
    ) -> Result<()> {
        let ty = self.frame().body.variables[id].ty;
        let value = pieces
            .map(|pieces| self.initial_value(ty, pieces, at))
            .transpose();
        self.frame_mut().declared.insert(id);
        match value? {
            Some(value) => self.initialize(id, value, at),
            // A jump back may reach the declaration again, which makes the variable undefined.
            None if self.frame().body.blocks[self.frame().body.variables[id].block].has_label => {
                self.end_life(id, at);
                self.begin_life(id, at);
                Ok(())
            }
            None => Ok(()),
        }
    }

    pub(super) fn initialize(&mut self, id: VariableId, value: Value, at: Extent) -> Result<()> {
        if self.is_fixed(id) {
            if let Value::Scalar(Scalar {
                operand: Operand::Local(local),
                offset: 0,
                index: None,
                ..
            }) = value
            {
                self.builder.name_temporary(local, &self.shown_name(id));
            }
            self.frame_mut().storage[id] = Some(Storage::Bound(value));
            return Ok(());
        }
        let (storage, ty) = (self.storage(id), self.frame().body.variables[id].ty);
        self.write_with(
            &Location {
                storage,
                ty,
                bits: None,
                at,
            },
            value,
            Order::Plain,
        )
        .map(drop)
    }

    /// Allocates an array of variable length.
    pub(super) fn reserve(&mut self, id: VariableId, bytes: Operand, at: Extent) {
        let ty = self.frame().body.variables[id].ty;
        let (to, layout) = (
            self.builder.add_local(&self.shown_name(id), Type::Pointer),
            Some(self.layout(ty)),
        );
        let allocation = Allocation {
            bytes,
            zeroed: false,
            automatic: true,
            layout,
        };
        self.emit(at, |next| Op::New {
            to,
            allocation,
            next,
        });
        self.frame_mut().storage[id] = Some(Storage::Memory(to.into()));
    }

    fn begin_life(&mut self, id: VariableId, at: Extent) {
        if self.is_in_memory(id)
            && let Storage::Memory(Scalar {
                operand: Operand::Constant(Constant::Address(frame, _)),
                ..
            }) = self.storage(id)
        {
            let span = self.span(at);
            self.builder.begin_frame(span, frame);
        }
    }

    fn end_life(&mut self, id: VariableId, at: Extent) {
        let span = self.span(at);
        // Where a jump may pass over the declaration, a later use must not find an old value.
        let is_skippable =
            self.frame().body.blocks[self.frame().body.variables[id].block].has_label;
        match if is_skippable {
            Some(self.storage(id))
        } else {
            self.frame().storage[id].clone()
        } {
            Some(Storage::Local(local)) => self.builder.reset(span, local),
            Some(Storage::Memory(Scalar {
                operand: Operand::Constant(Constant::Address(frame, _)),
                ..
            })) => self.builder.end_frame(span, frame),
            Some(Storage::Memory(Scalar {
                operand: pointer, ..
            })) => self.builder.emit(span, |next| Op::Delete { pointer, next }),
            Some(Storage::Bound(_)) | None => {}
        }
    }

    /// Ends and begins the lives that a jump from the current block into `target` does.
    pub(super) fn cross(&mut self, target: Option<BlockId>, at: Extent) -> Result<()> {
        let (body, here) = (self.frame().body.clone(), self.frame().block);
        let (mut left, mut entered) = (self.frame().chain(here), self.frame().chain(target));
        while !left.is_empty() && left.last() == entered.last() {
            left.pop();
            entered.pop();
        }
        if !self.builder.is_reachable() {
            return Ok(());
        }
        for block in left {
            let variables = &body.blocks[block].variables;
            self.count(at, 0, variables.len())?;
            for &id in variables.iter().rev() {
                if let Some(call) = body.variables[id]
                    .cleanup
                    .as_ref()
                    .filter(|_| self.frame().declared.contains(&id))
                {
                    self.evaluate(call, false)?;
                }
            }
            variables.iter().for_each(|&id| self.end_life(id, at));
        }
        for block in entered.into_iter().rev() {
            self.count(at, 0, body.blocks[block].variables.len())?;
            body.blocks[block]
                .variables
                .iter()
                .for_each(|&id| self.begin_life(id, at));
        }
        Ok(())
    }

    pub(super) fn label(&mut self, label: LabelId) -> Pc {
        if self.frame().labels[label].is_none() {
            self.frame_mut().labels[label] = Some((self.builder.label(), None));
        }
        self.frame().labels[label].expect("it has been set").0
    }

    pub(super) fn jump(&mut self, label: LabelId, at: Extent) -> Result<()> {
        let (target, frame) = (self.label(label), self.frame());
        let (block, placed) = (
            frame.body.labels[label],
            frame.labels[label].and_then(|it| it.1),
        );
        let variables = frame
            .chain(block)
            .into_iter()
            .flat_map(|it| &frame.body.blocks[it].variables);
        let mut cleanups = variables.filter_map(|id| frame.body.variables[*id].cleanup.as_ref());
        if placed.is_some_and(|placed| {
            cleanups.any(|it| (placed.first..at.first).contains(&it.at.first))
        }) {
            return Err(Fault::unsupported(
                at,
                "a jump back past a variable with `cleanup`",
            ));
        }
        self.cross(block, at)?;
        self.goto(at, target);
        Ok(())
    }
}
