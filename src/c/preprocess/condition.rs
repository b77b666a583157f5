//! The value of the expression after `#if`, once its macros are expanded.

use super::token::{Kind, Token};
use crate::c::integer::{IntType, Operator, character};
use crate::c::{MAX_NESTING, too_deep};
use crate::source::{Diagnostic, Span};

type Number = (i128, IntType);

/// From the loosest to the tightest.
const LEVELS: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", ">", "<=", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

pub(super) fn holds(tokens: &[Token], directive: Span) -> Result<bool, Diagnostic> {
    let mut parser = Parser {
        tokens,
        directive,
        depth: 0,
    };
    let (value, _) = parser.conditional(true)?;
    if !parser.tokens.is_empty() {
        return Err(parser.malformed());
    }
    Ok(value != 0)
}

/// Its methods take `counts`, which is false in an operand that is not evaluated.
struct Parser<'a> {
    tokens: &'a [Token],
    directive: Span,
    depth: usize,
}

fn truth(value: bool) -> Number {
    (value.into(), IntType::LONG)
}

impl Parser<'_> {
    fn malformed(&self) -> Diagnostic {
        match self.tokens.first() {
            Some(token) => Diagnostic::at(
                token.span,
                format!("unexpected `{}` in a preprocessor condition", token.text),
            ),
            None => Diagnostic::at(self.directive, "this condition ends too early"),
        }
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.tokens.first().is_some_and(|token| token.is(text));
        self.tokens = &self.tokens[usize::from(found)..];
        found
    }

    fn expect(&mut self, text: &str) -> Result<(), Diagnostic> {
        self.eat(text).then_some(()).ok_or_else(|| self.malformed())
    }

    fn nested(
        &mut self,
        parse: fn(&mut Self, bool) -> Result<Number, Diagnostic>,
        counts: bool,
    ) -> Result<Number, Diagnostic> {
        if self.depth == MAX_NESTING {
            return Err(too_deep(self.directive));
        }
        self.depth += 1;
        let number = parse(self, counts);
        self.depth -= 1;
        number
    }

    fn conditional(&mut self, counts: bool) -> Result<Number, Diagnostic> {
        let test = self.binary(0, counts)?;
        if !self.eat("?") {
            return Ok(test);
        }
        let yes = self.nested(Self::conditional, counts && test.0 != 0)?;
        self.expect(":")?;
        let no = self.nested(Self::conditional, counts && test.0 == 0)?;
        let ty = yes.1.common(no.1);
        Ok((ty.wrap(if test.0 == 0 { no.0 } else { yes.0 }), ty))
    }

    fn binary(&mut self, loosest: usize, counts: bool) -> Result<Number, Diagnostic> {
        let mut left = self.unary(counts)?;
        while let Some((token, rest)) = self.tokens.split_first()
            && let Some(level) = LEVELS.iter().position(|l| l.contains(&&*token.text))
            && level >= loosest
        {
            self.tokens = rest;
            let decided = token.is(if left.0 == 0 { "&&" } else { "||" });
            let right = self.binary(level + 1, counts && !decided)?;
            left = match apply(&token.text, left, right) {
                Some(number) => number,
                None if !counts => truth(false),
                None => {
                    let message = "this divides by zero or shifts too far";
                    return Err(Diagnostic::at(token.span, message));
                }
            };
        }
        Ok(left)
    }

    fn unary(&mut self, counts: bool) -> Result<Number, Diagnostic> {
        if self.eat("(") {
            let number = self.nested(Self::conditional, counts)?;
            return self.expect(")").map(|()| number);
        }
        if let Some(sign) = ["!", "~", "-", "+"].into_iter().find(|sign| self.eat(sign)) {
            let (value, ty) = self.nested(Self::unary, counts)?;
            return Ok(match sign {
                "!" => truth(value == 0),
                "~" => (ty.wrap(!value), ty),
                "-" => (ty.wrap(-value), ty),
                _ => (value, ty),
            });
        }
        let number = self.tokens.first().and_then(|token| match token.kind {
            Kind::Name => Some(truth(token.is("true"))),
            Kind::Number => literal(&token.text),
            _ => Some((character(&token.text)?, IntType::LONG)),
        });
        let number = number.ok_or_else(|| self.malformed())?;
        self.tokens = &self.tokens[1..];
        Ok(number)
    }
}

fn literal(text: &str) -> Option<Number> {
    let text = text.to_ascii_lowercase();
    let digits = text.trim_end_matches(['u', 'l']);
    let (digits, radix) = match digits.as_bytes() {
        [b'0', b'x', ..] => (&digits[2..], 16),
        [b'0', b'b', ..] => (&digits[2..], 2),
        [b'0', ..] => (digits, 8),
        _ => (digits, 10),
    };
    let value = u64::from_str_radix(digits, radix).ok()?.into();
    let ty = IntType::of_literal(value, radix == 10, text.contains('u'), true)?;
    Some((value, ty))
}

fn apply(symbol: &str, left: Number, right: Number) -> Option<Number> {
    let ty = left.1.common(right.1);
    let (a, b) = (ty.wrap(left.0), ty.wrap(right.0));
    let compute = |operator: Operator| Some((operator.apply(a, b, ty)?, ty));
    let shift = |operator: Operator| Some((operator.apply(left.0, right.0, left.1)?, left.1));
    match symbol {
        "||" => Some(truth(a != 0 || b != 0)),
        "&&" => Some(truth(a != 0 && b != 0)),
        "==" => Some(truth(a == b)),
        "!=" => Some(truth(a != b)),
        "<" => Some(truth(a < b)),
        ">" => Some(truth(a > b)),
        "<=" => Some(truth(a <= b)),
        ">=" => Some(truth(a >= b)),
        "<<" => shift(Operator::ShiftLeft),
        ">>" => shift(Operator::ShiftRight),
        "|" => compute(Operator::Or),
        "^" => compute(Operator::Xor),
        "&" => compute(Operator::And),
        "+" => compute(Operator::Add),
        "-" => compute(Operator::Subtract),
        "*" => compute(Operator::Multiply),
        "/" => compute(Operator::Divide),
        _ => compute(Operator::Remainder),
    }
}
