//! Turns the moves of the machine into a script.

use super::Machine;
use crate::explore::script::{Action, Node, Object, Pick, Script};
use crate::explore::value::{ObjectId, Value};

#[derive(Default)]
pub(crate) struct Recorder {
    pub(crate) script: Script,
    /// The node in each slot. A slot is used again once its object is forgotten, and a node is not.
    nodes: Vec<Node>,
    count: usize,
}

impl Recorder {
    pub(crate) fn new(machine: &Machine<'_>) -> Self {
        let script = Script {
            threads: machine.setting.scope.threads,
            memory: machine.code.memory,
            has_seq_cst_client: machine.code.has_seq_cst_client,
            ..Script::default()
        };
        Self {
            script,
            ..Self::default()
        }
    }

    pub(super) fn introduce(&mut self, id: ObjectId) {
        self.nodes.resize(self.nodes.len().max(id.index() + 1), 0);
        self.nodes[id.index()] = self.count;
        self.count += 1;
    }

    pub(super) fn node(&self, id: ObjectId) -> Node {
        self.nodes[id.index()]
    }

    pub(super) fn pick(&self, value: Value) -> Pick {
        match value {
            Value::Pointer(id, _) => Pick::Node(self.node(id)),
            Value::Data(token) => Pick::Data(token),
            _ => Pick::Number(value.number().unwrap_or(0)),
        }
    }

    pub(super) fn push(&mut self, action: Action) {
        self.script.actions.push(action);
    }

    pub(super) fn order(&mut self, low: ObjectId, high: ObjectId) {
        let object = |id: ObjectId| match id.global() {
            Some(global) => Object::Global(global),
            None => Object::Node(self.node(id)),
        };
        self.script.below.push((object(low), object(high)));
    }
}
