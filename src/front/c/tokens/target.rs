//! What the compiler says about itself and the machine that it compiles for.

use std::ops::Range;

use super::Tokens;
use crate::source::Diagnostic;

/// The line that goes before each unit. A macro that is not defined stays as it is.
pub(crate) const PROBE: &str = "__tmr_target, __VERSION__, __clang_major__, \
    __x86_64__, __aarch64__, __SIZEOF_POINTER__, __SIZEOF_LONG__, __SIZEOF_LONG_DOUBLE__, \
    __BYTE_ORDER__, __CHAR_UNSIGNED__, __STDC_VERSION__, __APPLE__, __OPTIMIZE__;";

#[derive(Clone, Debug)]
pub(crate) struct Target {
    /// The compiler and the machine, in words.
    pub(crate) description: String,
    pub(crate) is_x86: bool,
    pub(crate) is_apple: bool,
    pub(crate) char_is_signed: bool,
    pub(crate) long_double_bytes: u16,
    pub(crate) is_c23: bool,
    pub(crate) has_short_enums: bool,
    /// Signed arithmetic wraps, as under `-fwrapv`.
    pub(crate) wraps: bool,
    pub(crate) optimises: bool,
}

impl Target {
    /// Reads a unit's answer to [`PROBE`], and gives the tokens that it takes. `words` are the
    /// compiler's flags, for what no macro shows.
    pub(crate) fn read(
        tokens: &Tokens,
        unit: Range<u32>,
        words: &[String],
    ) -> Result<(Self, Range<u32>), Diagnostic> {
        let start = unit.clone().find(|&at| tokens.text(at) == "__tmr_target");
        let start = start.unwrap_or(unit.end);
        let end = (start..unit.end).find(|&at| tokens.text(at) == ";");
        let end = end.unwrap_or(start);
        let answers: Vec<&str> = (start..end).step_by(2).map(|at| tokens.text(at)).collect();
        let [
            _,
            version,
            clang,
            x86,
            arm,
            pointer,
            long,
            long_double,
            order,
            unsigned,
            standard,
            apple,
            optimises,
        ] = answers[..]
        else {
            let error = Diagnostic::new("the C compiler's output is not preprocessed C");
            return Err(error.with_help("set CC to GCC or Clang"));
        };
        if (pointer, long, order) != ("8", "8", "1234") {
            return Err(Diagnostic::new(
                "the compiler's target is not little-endian with 64-bit pointers and `long`",
            )
            .with_help("tmr reads C for such targets only, as x86-64 and AArch64 are"));
        }
        let bit_field_flags = [
            "-mms-bitfields",
            "-funsigned-bitfields",
            "-fno-signed-bitfields",
        ];
        let is_layout_flag = |it: &&String| {
            it.starts_with("-fpack-struct") || bit_field_flags.contains(&it.as_str())
        };
        if let Some(flag) = words.iter().find(is_layout_flag) {
            return Err(Diagnostic::new(format!(
                "the flag `{flag}` is not supported"
            )));
        }
        let is_last = |yes: &[&str], no: &str| {
            let last = words
                .iter()
                .rfind(|it| yes.contains(&it.as_str()) || *it == no);
            last.is_some_and(|it| it != no)
        };
        let version = version.trim_matches('"');
        let compiler = if clang.starts_with('_') { "GCC " } else { "" };
        let machine = match (x86, arm) {
            ("1", _) => "x86-64",
            (_, "1") => "AArch64",
            _ => "a 64-bit little-endian machine",
        };
        let standard = standard.trim_end_matches('L').parse().unwrap_or(0);
        let target = Self {
            description: format!("{compiler}{} for {machine}", version.trim()),
            is_x86: x86 == "1",
            optimises: optimises == "1",
            is_apple: apple == "1",
            char_is_signed: unsigned != "1",
            long_double_bytes: long_double.parse().unwrap_or(16),
            is_c23: standard > 202_000,
            has_short_enums: is_last(&["-fshort-enums"], "-fno-short-enums"),
            wraps: is_last(&["-fwrapv", "-fno-strict-overflow"], "-fno-wrapv"),
        };
        Ok((target, start..end + 1))
    }
}
