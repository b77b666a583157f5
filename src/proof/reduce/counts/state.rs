//! What one thread knows of the tokens that it holds.

use std::collections::BTreeMap;

use super::Counting;
use crate::ir::{Constant, Local, Operand};

/// From this many tokens on, counts are not told apart.
const MANY: i64 = 3;

/// Larger numbers are not followed.
const MAX_NUMBER: i64 = 16;
const MAX_TOKENS: i64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Value {
    Int(i64),
    /// That number, plus the same unknown number of tokens in each such value.
    Many(i64),
    /// It was such a value of an earlier load.
    Lost,
    Node(usize),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Stage {
    #[default]
    Shared,
    /// New, and its count has not been set.
    Unborn,
    Private,
    /// The thread has spent the last token, and so has the node and the token of its link to itself.
    Dead,
    /// It has taken that token.
    Emptied,
    /// It was retired before it was published, so its count and its link mean nothing.
    Discarded,
}

/// An address, which may be `NULL`, and may equal that of another entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Node {
    pub(super) stage: Stage,
    pub(super) tokens: i64,
    /// The tokens are those of a live node. In a pool, a dead one has a count too.
    pub(super) is_sure: bool,
    /// A shared variable has held it since the thread last raised a count.
    pub(super) is_recent: bool,
    /// What a node links to that is not published.
    pub(super) link: Option<Value>,
    /// A dead node's link that is not overwritten yet leads from it, or to it.
    pub(super) is_in_debt: bool,
    pub(super) is_owed: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct State {
    pub(super) locals: BTreeMap<Local, Value>,
    pub(super) nodes: Vec<Node>,
    /// In `init`: the shared variables, by their addresses.
    pub(super) globals: BTreeMap<i64, Value>,
    /// In an atomic block: the count that it has read or written last, with its node.
    pub(super) current: Option<(usize, Value)>,
}

impl Value {
    /// `None` for what is no number.
    pub(super) fn least(self) -> Option<i64> {
        match self {
            Self::Int(number) | Self::Many(number) => Some(number),
            _ => None,
        }
    }

    pub(super) fn is_small(self) -> bool {
        self.least().is_none_or(|it| it.abs() <= MAX_NUMBER)
    }
}

impl Node {
    /// Whether it is live, if it is not `NULL`.
    pub(super) fn is_held(&self) -> bool {
        self.stage == Stage::Shared && self.tokens > 0 && self.is_sure
    }

    pub(super) fn is_new(&self) -> bool {
        matches!(self.stage, Stage::Unborn | Stage::Private)
    }

    pub(super) fn is_published(&self) -> bool {
        !self.is_new() && self.stage != Stage::Discarded
    }

    pub(super) fn is_dead(&self) -> bool {
        matches!(self.stage, Stage::Dead | Stage::Emptied)
    }
}

impl Counting {
    /// Whether a node with this count is live. `None` if no published node can have it.
    fn is_live(self, count: i64) -> Option<bool> {
        match (self.unit, count) {
            (_, ..0) | (2, 0) => None,
            (1, _) => Some(count > 0),
            _ => Some(count % 2 == 0),
        }
    }

    /// All that the node's count may be. `None` if it is undefined.
    pub(super) fn counts_of(self, node: &Node) -> Option<Vec<Value>> {
        match node.stage {
            Stage::Unborn if !self.is_pooled => return None,
            Stage::Private if !self.is_pooled => {
                return Some(vec![Value::Int(node.tokens * self.unit)]);
            }
            _ => {}
        }
        let many = MANY.max(node.tokens) * self.unit;
        let fits = |&count: &i64| match (node.stage, self.is_live(count)) {
            (Stage::Unborn, is_live) => is_live != Some(true),
            (_, None) => false,
            (Stage::Dead | Stage::Emptied, Some(is_live)) => !is_live,
            (stage, Some(is_live)) => is_live || stage == Stage::Shared && !node.is_held(),
        };
        let counts = (node.tokens * self.unit..many + self.unit).filter(fits);
        Some(
            counts
                .map(|it| {
                    if it < many {
                        Value::Int(it)
                    } else {
                        Value::Many(it)
                    }
                })
                .collect(),
        )
    }
}

impl State {
    pub(super) fn value(&self, operand: Operand) -> Option<Value> {
        match operand {
            Operand::Local(local) => self.locals.get(&local).copied(),
            Operand::Constant(Constant::Int(number)) => Some(Value::Int(number)),
            Operand::Constant(_) => None,
        }
    }

    pub(super) fn set(&mut self, local: Local, value: Option<Value>) {
        match value {
            Some(value) => self.locals.insert(local, value),
            None => self.locals.remove(&local),
        };
    }

    pub(super) fn add(&mut self, node: Node) -> Value {
        self.nodes.push(node);
        Value::Node(self.nodes.len() - 1)
    }

    /// `NULL`, or a node. `None` for anything else.
    pub(super) fn pointer(&mut self, operand: Operand) -> Option<Value> {
        match (self.value(operand), operand) {
            (Some(value @ (Value::Int(0) | Value::Node(_))), _) => Some(value),
            (None, Operand::Local(local)) => {
                let node = self.add(Node::default());
                self.locals.insert(local, node);
                Some(node)
            }
            _ => None,
        }
    }

    pub(super) fn names(&self, node: usize) -> impl Iterator<Item = Local> + '_ {
        let names = self
            .locals
            .iter()
            .filter(move |it| *it.1 == Value::Node(node));
        names.map(|it| *it.0)
    }

    fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        let links = self.nodes.iter_mut().filter_map(|it| it.link.as_mut());
        self.locals
            .values_mut()
            .chain(self.globals.values_mut())
            .chain(links)
    }

    /// Learns that the node is that value.
    pub(super) fn replace(&mut self, node: usize, by: Value) {
        self.current = None;
        self.values_mut()
            .filter(|it| **it == Value::Node(node))
            .for_each(|it| *it = by);
    }

    /// Before a count is read anew.
    pub(super) fn forget_many(&mut self) {
        self.current = None;
        self.locals
            .values_mut()
            .filter(|it| matches!(it, Value::Many(_)))
            .for_each(|it| *it = Value::Lost);
    }

    /// Changes the count of a node that other threads may change too. `None` if that breaks a rule.
    pub(super) fn count(
        &mut self,
        counting: Counting,
        at: usize,
        old: Value,
        new: Value,
    ) -> Option<()> {
        let ((Value::Int(from), Value::Int(to)) | (Value::Many(from), Value::Many(to))) =
            (old, new)
        else {
            return None;
        };
        // One of many counts that may be zero says nothing of the node's life.
        (matches!(old, Value::Int(_)) || from.min(to) >= counting.unit).then_some(())?;
        let (was_live, is_live) = (counting.is_live(from) == Some(true), counting.is_live(to)?);
        let (gain, node) = (
            to / counting.unit - from / counting.unit,
            &mut self.nodes[at],
        );
        match (was_live, is_live, node.stage) {
            (true, true, Stage::Shared) if !counting.is_pooled => node.is_sure = true,
            (true, true, _) => node.is_sure &= node.tokens > 0,
            // Only in a pool does the count outlive its node.
            (false, false, _) if counting.is_pooled || gain == 0 => node.is_sure = false,
            (false, true, Stage::Unborn) => (node.stage, node.is_sure) = (Stage::Private, true),
            (true, false, Stage::Shared) if new == Value::Int(counting.unit - 1) => {
                node.stage = Stage::Dead
            }
            _ => return None,
        }
        node.tokens += gain;
        (i64::from(node.stage == Stage::Private)..=MAX_TOKENS)
            .contains(&node.tokens)
            .then_some(())?;
        self.nodes
            .iter_mut()
            .for_each(|it| it.is_recent &= gain <= 0);
        self.current = Some((at, new));
        Some(())
    }

    /// Whether each node that `init` leaves has a token for each pointer to it.
    pub(super) fn is_balanced(&self) -> bool {
        let links = self.nodes.iter().filter_map(|it| it.link.as_ref());
        let pointers: Vec<&Value> = self.globals.values().chain(links).collect();
        self.nodes.iter().enumerate().all(|(at, node)| {
            let count = pointers
                .iter()
                .filter(|it| ***it == Value::Node(at))
                .count() as i64;
            count == 0
                || node.stage == Stage::Private && node.link.is_some() && node.tokens >= count
        })
    }

    /// Whether the next call may take each thread-local for any number, or for a published node.
    pub(super) fn may_be_forgotten(&self) -> bool {
        self.locals.values().all(|value| match *value {
            Value::Int(_) => true,
            Value::Node(at) => self.nodes[at].stage == Stage::Shared,
            Value::Many(_) | Value::Lost => false,
        })
    }

    /// Drops what is dead, and numbers the nodes in a fixed order. Tokens that are dropped only leak.
    pub(super) fn normalise(&mut self, is_live: impl Fn(Local) -> bool) {
        self.locals.retain(|&local, _| is_live(local));
        let mut pending: Vec<Value> = self
            .locals
            .values()
            .chain(self.globals.values())
            .copied()
            .collect();
        let mut order = Vec::new();
        while let Some(value) = pending.pop() {
            if let Value::Node(at) = value
                && !order.contains(&at)
            {
                order.push(at);
                pending.extend(self.nodes[at].link);
            }
        }
        let position = |at: usize| order.iter().position(|&it| it == at);
        self.nodes = order.iter().map(|&at| self.nodes[at]).collect();
        self.current = self.current.and_then(|it| Some((position(it.0)?, it.1)));
        for value in self.values_mut() {
            if let Value::Node(at) = value {
                *at = position(*at).expect("it is reached");
            }
        }
        self.nodes
            .iter_mut()
            .for_each(|it| it.is_sure &= it.tokens > 0);
    }
}
