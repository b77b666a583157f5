//! The client of an implementation whose scheme hears of new nodes, and may load them itself.
//!
//! This client is enough to find bugs: one place holds the latest node until that is retired. The
//! prover puts the most general one in its stead.

use super::{Client, Language};
use crate::ir::{CasWord, Constant, Global, Op, Operand, Order, Place, Role, Type, Word};
use crate::observer::RETIRE;

impl<L: Language> Client<'_, L> {
    pub(super) fn declare_place(&mut self) {
        let layout = self.word_layout(Type::Pointer, 8);
        let global = self.builder().add_global(Global {
            name: "place".to_owned(),
            bytes: 8,
            layout,
            initial: Vec::new(),
            zeroed: true,
        });
        self.builder().note_client_place(global);
        let condition = "the client announces each node once, and does not free it itself";
        self.builder().add_condition(condition.to_owned());
    }

    fn client_place(&mut self) -> Option<Place> {
        let global = self.builder().program().client_place?;
        Some(Place::global(global, Word::ADDRESS))
    }

    /// What comes before the function. It may change the arguments that the function gets.
    pub(super) fn before_declared(&mut self, role: Role, arguments: &mut [Operand]) {
        let (Role::Declared(call), Some(place)) = (role, self.client_place()) else {
            return;
        };
        if call == RETIRE {
            let word = CasWord {
                place,
                expected: arguments[0],
                new: Constant::NULL.into(),
                found: None,
            };
            self.emit(|next| Op::Cas {
                words: vec![word],
                order: Order::SeqCst,
                failure_order: Order::SeqCst,
                weak: false,
                success: next,
                failure: next,
            });
        } else if self.scheme.reads == Some(call) {
            self.emit(|next| Op::Exit { next });
            arguments[0] = place.base;
        }
    }

    /// What follows each of its returns.
    pub(super) fn after_declared(
        &mut self,
        role: Role,
        arguments: &[Operand],
        result: Option<Operand>,
    ) {
        let (Role::Declared(call), Some(place)) = (role, self.client_place()) else {
            return;
        };
        if self.scheme.hooks.allocates == Some(call) {
            self.emit(|next| Op::store(place, arguments[0], Order::SeqCst, next));
        } else if self.scheme.reads == Some(call) {
            let (mut arguments, node) = (arguments.to_vec(), result.unwrap_or(Operand::UNDEFINED));
            arguments[0] = node;
            // The event is heard later than the load, which protects less, but shows a freed node.
            self.emit(|next| Op::Invoke {
                call,
                arguments,
                next,
            });
        }
    }
}
