//! The tokens of the preprocessed units, and where in the user's files each one comes from.

mod align;
pub(super) mod literal;
mod locate;
mod scan;
mod target;

use std::ops::Range;

pub(super) use self::locate::{Locator, Origin};
pub(crate) use self::scan::source_tokens;
pub(super) use self::scan::{Marker, is_name};
pub(super) use self::target::{PROBE, Target};
use super::preprocess::Preprocessed;
use crate::collections::Map;
use crate::front::Failure;
use crate::limits::Limits;

const UNSUPPORTED_PRAGMAS: [&str; 4] = [
    "scalar_storage_order",
    "ms_struct",
    "redefine_extname",
    "weak",
];

/// The kind of file that a token is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Home {
    /// The file that was given to the compiler.
    Unit,
    Header,
    System,
}

/// The tokens from `first` to `last`, by their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Extent {
    pub(super) first: u32,
    pub(super) last: u32,
}

/// The tokens from `first` on stem from this line of a file.
#[derive(Clone, Copy, Debug)]
struct Line {
    first: u32,
    file: u32,
    number: u32,
}

#[derive(Debug)]
pub(super) struct Tokens<'a> {
    text: &'a str,
    /// The start and the end of each token.
    bounds: Vec<(u32, u32)>,
    lines: Vec<Line>,
    files: Vec<&'a Origin>,
    /// From each of these tokens on, `#pragma pack` limits alignment to this.
    packing: Vec<(u32, Option<u32>)>,
    pub(super) units: Vec<Range<u32>>,
    /// The name of the first pragma that changes layouts or linking in a way that is not modelled.
    pub(super) unsupported_pragma: Option<u32>,
}

impl Extent {
    pub(super) fn at(token: u32) -> Self {
        Self {
            first: token,
            last: token,
        }
    }
}

impl<'a> Tokens<'a> {
    pub(super) fn new(input: &'a Preprocessed, limits: &Limits) -> Result<Self, Failure> {
        let mut tokens = Self {
            text: &input.text,
            bounds: Vec::new(),
            lines: Vec::new(),
            files: Vec::new(),
            packing: Vec::new(),
            units: Vec::new(),
            unsupported_pragma: None,
        };
        let mut start = 0;
        for unit in &input.units {
            let first = tokens.count();
            tokens.add_unit(start..unit.end, &unit.files, limits)?;
            tokens.units.push(first..tokens.count());
            start = unit.end;
        }
        Ok(tokens)
    }

    fn add_unit(
        &mut self,
        bytes: Range<usize>,
        origins: &'a Map<String, Origin>,
        limits: &Limits,
    ) -> Result<(), Failure> {
        let mut numbers: Map<&str, u32> = Map::default();
        for (name, origin) in origins {
            numbers.insert(name, self.files.len() as u32);
            self.files.push(origin);
        }
        let (mut file, mut number) = (self.files.len() as u32 - 1, 0_u32);
        let (mut start, mut saved_packing) = (bytes.start, Vec::new());
        self.packing.push((self.count(), None));
        for line in self.text[bytes].split_inclusive('\n') {
            let range = start..start + line.len();
            start = range.end;
            if let Some(marker) = Marker::parse(line) {
                file = numbers.get(&*marker.name).copied().unwrap_or(file);
                number = marker.line;
                continue;
            }
            let directive = line.trim_start().strip_prefix('#');
            match directive.map(str::trim_start) {
                Some(pragma) if pragma.starts_with("pragma") => {
                    let text = pragma["pragma".len()..].trim();
                    if UNSUPPORTED_PRAGMAS.iter().any(|it| text.starts_with(it)) {
                        self.unsupported_pragma
                            .get_or_insert(self.bounds.len() as u32 + 2);
                        self.add_line(range, file, number, limits)?;
                    }
                    self.pragma(text, &mut saved_packing);
                }
                Some(ident) if ident.starts_with("ident") => {}
                _ => self.add_line(range, file, number, limits)?,
            }
            number = number.saturating_add(1);
        }
        Ok(())
    }

    fn add_line(
        &mut self,
        bytes: Range<usize>,
        file: u32,
        number: u32,
        limits: &Limits,
    ) -> Result<(), Failure> {
        let (first, text, mut at) = (self.count(), &self.text[..bytes.end], bytes.start);
        while let Some(byte) = text.as_bytes().get(at) {
            if *byte <= b' ' {
                at += 1;
                continue;
            }
            let end = scan::token_end(text, at);
            self.bounds.push((at as u32, end as u32));
            at = end;
            if self.bounds.len().is_multiple_of(1 << 16) {
                limits.check(self.bytes())?;
            }
        }
        // The expansion of a system header's macro splits a line into several.
        let goes_on = (self.lines.last()).is_some_and(|it| (it.file, it.number) == (file, number));
        if self.count() > first && !goes_on {
            self.lines.push(Line {
                first,
                file,
                number,
            });
        }
        Ok(())
    }

    fn pragma(&mut self, text: &str, saved: &mut Vec<Option<u32>>) {
        let arguments = text.strip_prefix("pack").map(str::trim_start);
        let Some(arguments) = arguments.and_then(|it| it.strip_prefix('(')) else {
            return;
        };
        let mut limit = self.packing(self.count());
        for word in arguments.trim_end_matches(')').split(',').map(str::trim) {
            match word {
                "push" => saved.push(limit),
                "pop" => limit = saved.pop().flatten(),
                "" | "0" => limit = None,
                _ => limit = (word.parse().ok().filter(|it: &u32| it.is_power_of_two())).or(limit),
            }
        }
        self.packing.push((self.count(), limit));
    }

    pub(super) fn count(&self) -> u32 {
        self.bounds.len() as u32
    }

    /// An estimate of the memory that the tokens and their text take.
    pub(super) fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.bounds[..]) + size_of_val(&self.lines[..])
    }

    /// Empty past the last token.
    pub(super) fn text(&self, token: u32) -> &'a str {
        let bounds = self.bounds.get(token as usize);
        bounds.map_or("", |&(start, end)| &self.text[start as usize..end as usize])
    }

    fn line_index(&self, token: u32) -> usize {
        (self.lines.partition_point(|line| line.first <= token)).saturating_sub(1)
    }

    pub(super) fn home(&self, token: u32) -> Home {
        self.files[self.lines[self.line_index(token)].file as usize].home
    }

    /// The greatest alignment that `#pragma pack` allows there.
    pub(super) fn packing(&self, token: u32) -> Option<u32> {
        let changes = self.packing.partition_point(|change| change.0 <= token);
        self.packing[changes.checked_sub(1)?].1
    }
}
