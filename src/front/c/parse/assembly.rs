//! The syntax of GCC's `asm` statement.

use super::Parser;
use crate::front::c::fault::Result;
use crate::front::c::tree::{Assembly, AssemblyOperand, ExprKind, StatementKind};
use crate::front::c::types::Ty;

impl Parser<'_, '_> {
    /// What follows the keyword.
    pub(super) fn assembly(&mut self) -> Result<StatementKind> {
        let first = self.at - 1;
        while !matches!(self.peek(), "(" | "") {
            if self.next() == "goto" {
                self.skip_to(&[";"])?;
                let refused = self.unsupported("`asm goto`", Ty::VOID, self.since(first))?;
                return Ok(StatementKind::Evaluate(refused));
            }
        }
        self.expect("(")?;
        let (mut text, mut operands) = (self.text()?, Vec::new());
        if self.peek() != ":" {
            // With no operands, a register has only one sign before it.
            text = text.replace('%', "%%");
        }
        for is_output in [true, false] {
            let mut has_more = self.eat(":") && !matches!(self.peek(), ":" | ")");
            while has_more {
                operands.push(self.assembly_operand(is_output)?);
                has_more = self.eat(",");
            }
        }
        let mut clobbers = Vec::new();
        let mut has_more = self.eat(":") && !matches!(self.peek(), ":" | ")");
        while has_more {
            clobbers.push(self.text()?);
            has_more = self.eat(",");
        }
        self.skip_to(&[")"])?;
        self.at += 1;
        Ok(StatementKind::Assembly(Box::new(Assembly {
            text,
            operands,
            clobbers,
        })))
    }

    fn assembly_operand(&mut self, is_output: bool) -> Result<AssemblyOperand> {
        let mut name = String::new();
        if self.eat("[") {
            self.name()?.clone_into(&mut name);
            self.expect("]")?;
        }
        let constraint = self.text()?;
        self.expect("(")?;
        let mut expr = self.expression()?;
        self.expect(")")?;
        let letters = constraint.trim_start_matches(['=', '+', '&', '%']);
        let mut whole = &expr;
        while let ExprKind::Field(outer, ..) = &*whole.kind {
            whole = outer;
        }
        // Where the compiler may choose, a local goes in a register, and other places stay in
        // memory.
        let is_memory = expr.is_place()
            && letters.contains(['m', 'o', 'V', 'Q'])
            && !letters.starts_with('@')
            && (letters.len() == 1 || !matches!(*whole.kind, ExprKind::Variable(_)));
        if is_memory || is_output {
            self.note_use(&expr, is_memory);
        } else {
            expr = self.value(expr)?;
        }
        Ok(AssemblyOperand {
            name,
            constraint,
            expr,
            is_output,
            is_memory,
        })
    }
}
