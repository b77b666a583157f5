//! A program as text, for `--dump` and for tests.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::{Comparison, Constant, GlobalId, Local, LockMode, Op, Operand, Order, Place, Program};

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
            let text = self.op_text(&instruction.op);
            write!(f, "{:3} {mark}{text}", pc.index())?;
            match instruction.op.successors().collect::<Vec<_>>()[..] {
                [next] if next != pc + 1 => writeln!(f, " -> {}", next.index())?,
                [yes, no] => writeln!(f, " ? {} : {}", yes.index(), no.index())?,
                _ => writeln!(f)?,
            }
        }
        Ok(())
    }
}

/// Nothing for the order that all accesses of a `.prog` file have.
fn order_text(order: Order) -> String {
    match order {
        Order::SeqCst => String::new(),
        _ => format!(".{}", order.name()),
    }
}

impl Program {
    pub(crate) fn local_text(&self, local: Local) -> String {
        match self.locals[local].name.as_str() {
            "" => format!("t{}", local.index()),
            name => name.to_owned(),
        }
    }

    /// The part of a global at an offset, as the user writes it.
    pub(crate) fn global_text(&self, global: GlobalId, offset: i32) -> String {
        let global = &self.globals[global];
        let layout = &self.layouts[global.layout];
        let Some((cell, index)) = layout.cell_at(offset) else {
            return format!("{}+{offset}", global.name);
        };
        let mut text = global.name.clone();
        if global.bytes > layout.bytes {
            text += &format!("[{index}]");
        }
        if !cell.name.is_empty() && !cell.name.starts_with('[') {
            text.push('.');
        }
        text + &cell.name
    }

    fn operand_text(&self, operand: Operand) -> String {
        match operand {
            Operand::Local(local) => self.local_text(local),
            Operand::Constant(Constant::EMPTY) => "EMPTY".to_owned(),
            Operand::Constant(Constant::Int(number)) => number.to_string(),
            Operand::Constant(Constant::Undefined) => "undefined".to_owned(),
            Operand::Constant(Constant::Address(global, offset)) => {
                format!("&{}", self.global_text(global, offset))
            }
        }
    }

    pub(crate) fn place_text(&self, place: Place) -> String {
        let base = self.operand_text(place.base);
        match (place.fixed(), place.member) {
            (Some((global, offset)), _) => self.global_text(global, offset),
            (None, Some(member)) => format!("{base}->{}", self.members[member].name),
            (None, None) if place.offset == 0 => format!("*{base}"),
            (None, None) => format!("*({base} + {})", place.offset),
        }
    }

    fn op_text(&self, op: &Op) -> String {
        let local = |local: &Local| self.local_text(*local);
        let value = |operand: &Operand| self.operand_text(*operand);
        let place = |place: &Place| self.place_text(*place);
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
            } => format!(
                "{} = {} {} {}",
                local(to),
                value(left),
                op.sign(),
                value(right)
            ),
            Op::Convert {
                to,
                word,
                value: from,
                ..
            } => {
                let sign = if word.signed { 'i' } else { 'u' };
                format!("{} = {} as {sign}{}", local(to), value(from), word.bits())
            }
            Op::Element {
                to, base, index, ..
            } => format!("{} = &{}[{}]", local(to), value(base), value(index)),
            Op::Arbitrary { to, low, high, .. } => format!("{} = {low}..={high}", local(to)),
            Op::Load { words, order, .. } => {
                let targets = words.iter().map(|word| local(&word.0)).join(", ");
                let places = words.iter().map(|word| place(&word.1)).join(", ");
                format!("{targets} = load{} {places}", order_text(*order))
            }
            Op::Store { words, order, .. } => {
                let mut words = words
                    .iter()
                    .map(|it| format!("{} = {}", place(&it.0), value(&it.1)));
                format!("store{} {}", order_text(*order), words.join(", "))
            }
            Op::Cas { words, order, .. } => {
                let mut words = words.iter().map(|word| {
                    let parts = [place(&word.place), value(&word.expected), value(&word.new)];
                    let found = word.found.map(|found| format!(" else {}", local(&found)));
                    parts.join(", ") + &found.unwrap_or_default()
                });
                format!("cas{} {}", order_text(*order), words.join("; "))
            }
            Op::Update {
                old,
                place: at,
                op,
                operand,
                order,
                ..
            } => format!(
                "{} = update{} {} {}= {}",
                local(old),
                order_text(*order),
                place(at),
                op.map_or("", |op| op.sign()),
                value(operand)
            ),
            Op::Fence { order, .. } => format!("fence{}", order_text(*order)),
            Op::Lock {
                place: at, mode, ..
            } => match mode {
                LockMode::Exclusive => format!("lock {}", place(at)),
                LockMode::Shared => format!("lock.shared {}", place(at)),
            },
            Op::Unlock { place: at, .. } => format!("unlock {}", place(at)),
            Op::New { to, allocation, .. } => match allocation.layout {
                Some(layout) => format!("{} = new {}", local(to), self.layouts[layout].name),
                None => format!("{} = new {} bytes", local(to), value(&allocation.bytes)),
            },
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
            Op::Ask { question, node, .. } => format!("{question:?}({})", value(node)),
            Op::Choose { .. } => "*".to_owned(),
            Op::Invoke {
                call, arguments, ..
            } => format!(
                "call{}({})",
                call.index(),
                arguments.iter().map(value).join(", ")
            ),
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
            Op::Return {
                code,
                value: result,
            } => {
                let results = code.iter().chain(result).map(value);
                std::iter::once("return".to_owned())
                    .chain(results)
                    .join(" ")
            }
            Op::Block => "block".to_owned(),
            Op::Fail { message } => format!("fail: {message}"),
            Op::Unsupported { message, .. } => format!("unsupported: {message}"),
        }
    }
}
