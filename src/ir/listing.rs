//! A program as text, for tests to compare and for developers to read.

use std::fmt::{self, Display, Formatter};

use super::{Arithmetic, CasWord, Comparison, Constant, Local, Op, Operand, Place, Program};

/// One line for each instruction. A `|` marks those inside an atomic block.
impl Display for Program {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        for (pc, instruction) in self.code.iter_enumerated() {
            if pc == self.init {
                writeln!(f, "init:")?;
            }
            for operation in self.operations.iter().filter(|it| it.entry == pc) {
                writeln!(f, "{}:", operation.name)?;
            }
            let mark = if instruction.atomic { '|' } else { ' ' };
            write!(
                f,
                "{:3} {mark}{}",
                pc.index(),
                self.op_text(&instruction.op)
            )?;
            match instruction.op.successors().collect::<Vec<_>>()[..] {
                [next] if next != pc + 1 => writeln!(f, " -> {}", next.index())?,
                [yes, no] => writeln!(f, " ? {} : {}", yes.index(), no.index())?,
                _ => writeln!(f)?,
            }
        }
        Ok(())
    }
}

impl Program {
    fn local_text(&self, local: Local) -> String {
        match self.locals[local].name.as_str() {
            "" => format!("t{}", local.index()),
            name => name.to_owned(),
        }
    }

    fn operand_text(&self, operand: Operand) -> String {
        match operand {
            Operand::Local(local) => self.local_text(local),
            Operand::Constant(Constant::Int(number)) => number.to_string(),
            Operand::Constant(constant) => format!("{constant:?}"),
        }
    }

    fn place_text(&self, place: Place) -> String {
        match place {
            Place::Shared(shared) => self.shared[shared].name.clone(),
            Place::Field(base, field) => {
                format!("{}->{}", self.local_text(base), self.fields[field].name)
            }
        }
    }

    fn op_text(&self, op: &Op) -> String {
        let local = |local: &Local| self.local_text(*local);
        let value = |operand: &Operand| self.operand_text(*operand);
        let place = |place: &Place| self.place_text(*place);
        let word =
            |it: &CasWord| [place(&it.place), value(&it.expected), value(&it.new)].join(", ");
        match op {
            Op::Goto { .. } => "goto".to_owned(),
            Op::Assign {
                to, value: from, ..
            } => format!("{} = {}", local(to), value(from)),
            Op::Compute {
                to,
                op,
                left,
                right,
                ..
            } => {
                let sign = match op {
                    Arithmetic::Add => '+',
                    Arithmetic::Subtract => '-',
                    Arithmetic::Multiply => '*',
                    Arithmetic::Divide => '/',
                    Arithmetic::Remainder => '%',
                };
                format!("{} = {} {sign} {}", local(to), value(left), value(right))
            }
            Op::Load { to, from, .. } => format!("{} = load {}", local(to), place(from)),
            Op::Store {
                to, value: from, ..
            } => format!("store {} = {}", place(to), value(from)),
            Op::Cas { words, .. } => format!(
                "cas {}",
                words.iter().map(word).collect::<Vec<_>>().join("; ")
            ),
            Op::New { to, of, .. } => format!("{} = new {}", local(to), self.structs[*of]),
            Op::Delete { pointer, .. } => format!("delete {}", value(pointer)),
            Op::Branch {
                test, left, right, ..
            } => {
                let sign = if *test == Comparison::Equal {
                    "=="
                } else {
                    "<"
                };
                format!("{} {sign} {}", value(left), value(right))
            }
            Op::Choose { .. } => "*".to_owned(),
            Op::Invoke {
                call, arguments, ..
            } => {
                let arguments: Vec<_> = arguments.iter().map(value).collect();
                format!("call{}({})", call.index(), arguments.join(", "))
            }
            Op::Exit { .. } => "exit".to_owned(),
            Op::ListAdd { list, element, .. } => format!("{}.add({})", local(list), value(element)),
            Op::ListRemove { list, element, .. } => {
                format!("{}.remove({})", local(list), value(element))
            }
            Op::ListClear { list, .. } => format!("{}.clear()", local(list)),
            Op::ListContains { list, element, .. } => {
                format!("{}.contains({})", local(list), value(element))
            }
            Op::ListTake { list, to, .. } => format!("{} = {}.take()", local(to), local(list)),
            Op::Return { value: None } => "return".to_owned(),
            Op::Return {
                value: Some(result),
            } => format!("return {}", value(result)),
            Op::Block => "block".to_owned(),
            Op::Fail { message } => format!("fail: {message}"),
            Op::Unsupported { message } => format!("unsupported: {message}"),
        }
    }
}
