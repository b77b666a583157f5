//! Accesses to shared pointers, which move tokens between threads and places.

use super::{MAY_BE_DEAD, Target, Walk, assume_not};
use crate::ir::{CasWord, Comparison, Local, Op, Pc, Question};
use crate::proof::reduce::counts::state::{Node, Stage, State, Value};
use crate::proof::reduce::edit::{Editor, address};

fn require_linked(editor: &mut Editor, nodes: &[Local], next: Pc) -> Pc {
    nodes.iter().fold(next, |next, &node| {
        let fail = editor.fail(MAY_BE_DEAD);
        let check = editor.add(Op::Ask {
            question: Question::IsLinked,
            node: node.into(),
            yes: next,
            no: fail,
        });
        editor.if_equal(node, 0, next, check)
    })
}

impl Walk<'_> {
    pub(super) fn access_pointer(
        &mut self,
        editor: &mut Editor,
        mut state: State,
        target: Target,
        op: Op,
    ) -> Option<Pc> {
        let place = op.places()[0];
        let base = if let Target::Link(at) = target {
            Some(at)
        } else {
            None
        };
        let owner = base.map(|at| state.nodes[at]);
        if self.is_init || owner.is_some_and(|it| it.is_new()) {
            return self.access_private(editor, state, base, op);
        }
        // The link of a dead node may have lost its token.
        let has_token = owner.is_none_or(|it| it.is_held());
        let taken = Node {
            tokens: has_token.into(),
            is_sure: has_token,
            ..Node::default()
        };
        let (held, mut checks) = (editor.local(""), Vec::new());
        match op {
            Op::Load { words, order, next } => {
                let mut node = Node {
                    is_recent: base.is_none(),
                    ..Node::default()
                };
                if let Some(at) = base.filter(|&at| state.nodes[at].stage == Stage::Dead) {
                    state.nodes.iter_mut().for_each(|it| it.is_in_debt = false);
                    (!self.links_keep_tokens || state.nodes.iter().all(|it| !it.is_owed))
                        .then_some(())?;
                    (state.nodes[at].stage, state.nodes[at].is_in_debt) = (Stage::Emptied, true);
                    node = Node {
                        tokens: 1,
                        is_sure: true,
                        is_owed: true,
                        ..node
                    };
                }
                let value = state.add(node);
                state.set(words[0].0, Some(value));
                let next = self.go(editor, state, next);
                let mut next = editor.assign(words[0].0, held, next);
                if base.is_some() && self.links_keep_tokens {
                    let live = assume_not(editor, held.into(), Question::IsRetired, next);
                    next = editor.if_equal(held, place.base, next, live);
                }
                Some(editor.add_own(Op::load(held, place, order, next)))
            }
            Op::Store {
                ref words, next, ..
            } => {
                let new = state.pointer(words[0].1)?;
                match base.filter(|&at| state.nodes[at].is_dead()) {
                    Some(at) => {
                        (new == Value::Int(0) || new == Value::Node(at)).then_some(())?;
                        let settles = std::mem::take(&mut state.nodes[at].is_in_debt);
                        state.nodes.iter_mut().for_each(|it| it.is_owed &= !settles);
                        state.nodes[at].stage = Stage::Emptied;
                    }
                    None => self.spend(&mut state, new, &mut checks)?,
                }
                let next = self.go(editor, state, next);
                let store = editor.followed_by(op, |_, _| next);
                Some(require_linked(editor, &checks, store))
            }
            Op::Update {
                old,
                op: None,
                operand,
                next,
                ..
            } => {
                let new = state.pointer(operand)?;
                self.spend(&mut state, new, &mut checks)?;
                let value = state.add(taken);
                state.set(old, Some(value));
                let next = self.go(editor, state, next);
                let exchange = editor.followed_by(op, |_, _| next);
                Some(require_linked(editor, &checks, exchange))
            }
            Op::Cas {
                words,
                order,
                weak,
                success,
                failure,
                ..
            } => {
                let CasWord {
                    expected,
                    new,
                    found,
                    ..
                } = words[0];
                let (old, value, mut failed) =
                    (state.pointer(expected)?, state.pointer(new)?, state.clone());
                if matches!(old, Value::Node(at) if !state.nodes[at].is_published()) {
                    return None;
                }
                found.iter().for_each(|&it| failed.set(it, None));
                let failure = self.go(editor, failed, failure);
                let failure = found.map_or(failure, |it| editor.assign(it, held, failure));
                let mut names = Vec::new();
                if let (Value::Node(at), true) = (old, has_token) {
                    let node = &mut state.nodes[at];
                    (node.stage == Stage::Shared && node.tokens < 4).then_some(())?;
                    (node.tokens, node.is_sure) = (node.tokens + 1, true);
                    names.extend(state.names(at));
                }
                self.spend(&mut state, value, &mut checks)?;
                let next = self.go(editor, state, success);
                let next = names
                    .iter()
                    .fold(next, |next, &it| editor.assign(it, held, next));
                let store = editor.add_own(Op::store(place, new, order, next));
                let mut yes = require_linked(editor, &checks, store);
                if weak {
                    yes = editor.choose([yes, failure]);
                }
                let test = editor.add_own(Op::Branch {
                    test: Comparison::Equal,
                    left: held.into(),
                    right: expected,
                    yes,
                    no: failure,
                });
                Some(editor.add_own(Op::load(held, place, order, test)))
            }
            _ => None,
        }
    }

    /// A pointer that no other thread sees needs its token only once it is published.
    fn access_private(
        &mut self,
        editor: &mut Editor,
        mut state: State,
        base: Option<usize>,
        op: Op,
    ) -> Option<Pc> {
        let global = address(op.places()[0]);
        base.is_none_or(|at| state.nodes[at].is_new())
            .then_some(())?;
        // The names of a node may have moved on to a later object, and the link has not.
        if let (Op::Load { words, next, .. }, Some(Value::Node(at)), false) =
            (&op, base.and_then(|it| state.nodes[it].link), self.is_init)
        {
            let name = state.names(at).next();
            (name.is_some()
                || state.nodes[at].tokens == 0 && state.nodes[at].stage == Stage::Shared)
                .then_some(())?;
            if let Some(name) = name {
                state.set(words[0].0, Some(Value::Node(at)));
                let next = self.go(editor, state, *next);
                return Some(editor.assign(words[0].0, name, next));
            }
        }
        match (&op, base) {
            (Op::Load { words, .. }, Some(at)) => state.set(words[0].0, state.nodes[at].link),
            (Op::Load { words, .. }, None) => {
                state.set(words[0].0, state.globals.get(&global).copied())
            }
            (Op::Store { words, .. }, Some(at)) => {
                state.nodes[at].link = Some(state.pointer(words[0].1)?)
            }
            (Op::Store { words, .. }, None) => {
                let value = state.pointer(words[0].1)?;
                state.globals.insert(global, value);
            }
            _ => return None,
        }
        Some(editor.followed_by(op, |editor, next| self.go(editor, state.clone(), next)))
    }

    /// Gives a token for the value to a shared place. `checks` gets the nodes that must be shown to be live.
    fn spend(&self, state: &mut State, value: Value, checks: &mut Vec<Local>) -> Option<()> {
        let Value::Node(at) = value else {
            return Some(());
        };
        let node = state.nodes[at];
        (node.tokens > 0 && !(node.is_owed && self.links_keep_tokens)).then_some(())?;
        state.nodes[at] = Node {
            stage: Stage::Shared,
            tokens: node.tokens - 1,
            is_sure: true,
            link: None,
            ..node
        };
        match node.stage {
            Stage::Private => self.spend(state, node.link?, checks),
            Stage::Shared if node.is_sure => Some(()),
            Stage::Shared => state.names(at).next().map(|it| checks.push(it)),
            _ => None,
        }
    }
}
