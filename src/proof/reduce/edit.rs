//! Ghost state and values that only the prover knows.

pub(in crate::proof) use crate::ir::Editor;
use crate::ir::{
    Cell, Constant, Global, Layout, Local, Member, Op, Operand, Pc, Place, Type, Word,
};
use crate::proof::model::{ANY_ADDRESS, CLIENT_ACCESS, Possible, address_of};

/// The address of a shared ghost variable, as the model knows it.
pub(in crate::proof) fn address(place: Place) -> i64 {
    place
        .fixed()
        .map_or(0, |(global, offset)| address_of(global, offset))
}

impl Editor<'_> {
    /// A shared variable that starts as zero. Unless it is a ghost, it takes part in the memory model.
    pub(in crate::proof) fn shared(&mut self, name: &str, is_ghost: bool) -> Place {
        let cell = Cell {
            name: String::new(),
            offset: 0,
            ty: Type::Int,
            member: None,
        };
        let layout = self.program.layouts.push(Layout {
            name: String::new(),
            bytes: 8,
            cells: vec![cell],
        });
        let global = Global {
            name: name.to_owned(),
            bytes: 8,
            layout,
            initial: Vec::new(),
            zeroed: true,
        };
        let base = Constant::Address(self.program.globals.push(global), 0).into();
        if is_ghost {
            self.field(name, base, 0)
        } else {
            Place::at(base, 0, Word::LONG)
        }
    }

    /// The ghost field that goes with an offset from `base`.
    pub(in crate::proof) fn field(&mut self, name: &str, base: Operand, offset: i32) -> Place {
        let known = self.program.members.position(|member| member.name == name);
        let member = known.unwrap_or_else(|| {
            self.program.members.push(Member {
                name: name.to_owned(),
                ty: Type::Int,
            })
        });
        Place {
            member: Some(member),
            ..Place::at(base, Place::GHOSTS + offset, Word::LONG)
        }
    }

    /// Gives the local any value of that kind. A pointer is undefined, so that no use of it is proved.
    pub(super) fn some_value(&mut self, to: Local, value: Possible, next: Pc) -> Pc {
        let (low, high) = match value {
            Possible::Int(number) => return self.assign(to, number, next),
            Possible::Key(_) => ANY_ADDRESS,
            Possible::AnyNumber => (i64::MIN, i64::MAX),
            _ => return self.assign(to, Constant::Undefined, next),
        };
        self.add(Op::Arbitrary {
            to,
            low,
            high,
            next,
        })
    }

    /// Gives the local any of these values.
    pub(super) fn any_of(&mut self, to: Local, values: &[Possible], next: Pc) -> Pc {
        let choices: Vec<Pc> = values
            .iter()
            .map(|&it| self.some_value(to, it, next))
            .collect();
        self.choose(choices)
    }

    /// The client of an implementation may access its nodes here.
    pub(super) fn client_access(&mut self, next: Pc) -> Pc {
        self.add(Op::Fence {
            order: CLIENT_ACCESS,
            next,
        })
    }
}
