//! From tokens to spans in the user's files. A file is read when a span first needs it.

use std::io::Read;
use std::path::PathBuf;

use super::{Extent, Home, Tokens, align, scan};
use crate::collections::Map;
use crate::source::{FileId, MAX_FILE_BYTES, Sources, Span};

/// How many tokens of later lines are searched for the end of a macro's invocation.
const LOOKAHEAD: usize = 400;

/// A file that the compiler has read.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    /// Empty if it was loaded from the start.
    pub(crate) path: PathBuf,
    pub(crate) home: Home,
    file: Option<FileId>,
}

impl Origin {
    pub(crate) fn loaded(file: FileId, home: Home) -> Self {
        Self {
            path: PathBuf::new(),
            home,
            file: Some(file),
        }
    }

    pub(crate) fn unread(path: PathBuf, home: Home) -> Self {
        Self {
            path,
            home,
            file: None,
        }
    }

    /// `None` if there is no such file, as after a `#line`.
    pub(crate) fn load(&self, sources: &mut Sources) -> Option<FileId> {
        if self.file.is_some() || !self.path.is_file() {
            return self.file;
        }
        let mut bytes = Vec::new();
        let mut file = std::fs::File::open(&self.path)
            .ok()?
            .take(MAX_FILE_BYTES as u64 + 1);
        file.read_to_end(&mut bytes).ok()?;
        sources.add(&self.path.to_string_lossy(), &bytes).ok()
    }
}

pub(crate) struct Locator<'a> {
    tokens: &'a Tokens<'a>,
    pub(crate) sources: &'a mut Sources,
    /// Several units may include one header.
    loaded: Map<PathBuf, Option<FileId>>,
    source_tokens: Map<FileId, Vec<(u32, u32)>>,
    /// For a line of the output, the span of each token, or one span for all.
    lines: Map<usize, Vec<Span>>,
}

impl<'a> Locator<'a> {
    pub(crate) fn new(tokens: &'a Tokens<'a>, sources: &'a mut Sources) -> Self {
        Self {
            tokens,
            sources,
            loaded: Map::default(),
            source_tokens: Map::default(),
            lines: Map::default(),
        }
    }

    pub(crate) fn span(&mut self, extent: Extent) -> Span {
        let (first, last) = (self.token(extent.first), self.token(extent.last));
        if first.file != last.file {
            return first;
        }
        Span {
            file: first.file,
            start: first.start.min(last.start),
            end: first.end.max(last.end),
        }
    }

    fn token(&mut self, token: u32) -> Span {
        let index = self.tokens.line_index(token);
        if !self.lines.contains_key(&index) {
            let spans = self.locate_line(index);
            self.lines.insert(index, spans);
        }
        let spans = &self.lines[&index];
        let position = token.saturating_sub(self.tokens.lines[index].first) as usize;
        spans[position.min(spans.len() - 1)]
    }

    fn locate_line(&mut self, index: usize) -> Vec<Span> {
        /// A span for each token of a longer line would cost more memory than the line does.
        const MAX_TOKENS: u32 = 20_000;
        let (tokens, line) = (self.tokens, self.tokens.lines[index]);
        let end = (tokens.lines.get(index + 1)).map_or(tokens.count(), |next| next.first);
        let output = (line.first..end.min(line.first + MAX_TOKENS)).map(|at| tokens.text(at));
        let output: Vec<&str> = output.collect();
        let origin = tokens.files[line.file as usize];
        let file = origin.file.or_else(|| {
            let entry = self.loaded.entry(origin.path.clone());
            *entry.or_insert_with(|| origin.load(self.sources))
        });
        let Some(whole) = file.and_then(|file| self.sources.whole_line(file, line.number)) else {
            let name = format!("line {} of {}", line.number, origin.path.display());
            return vec![self.stand_in(&name, &output.join(" "))];
        };
        if end - line.first > MAX_TOKENS {
            return vec![whole];
        }
        let text = &self.sources.file(whole.file).text;
        let all = self.source_tokens.entry(whole.file);
        let all = all.or_insert_with(|| scan::source_tokens(text));
        let rest = &all[all.partition_point(|token| token.0 < whole.start)..];
        let on_line = rest.partition_point(|token| token.0 < whole.end);
        if !(1..MAX_TOKENS as usize).contains(&on_line) {
            return vec![whole];
        }
        let source = rest.iter().take(on_line + LOOKAHEAD);
        let source: Vec<&str> = source
            .map(|it| &text[it.0 as usize..it.1 as usize])
            .collect();
        let span = |place: std::ops::Range<usize>| Span {
            file: whole.file,
            start: rest[place.start].0,
            end: rest[place.end - 1].1,
        };
        let places = align::align(&output, &source, on_line);
        places.into_iter().map(span).collect()
    }

    /// A file that holds only the preprocessed line, for one whose source cannot be read.
    fn stand_in(&mut self, name: &str, line: &str) -> Span {
        let shown: String = line.chars().filter(|it| *it != '\0').take(1000).collect();
        let file = self.sources.add(name, shown.as_bytes());
        let file = file.expect("a short line of UTF-8 can be decoded");
        self.sources
            .whole_line(file, 1)
            .expect("every file has a first line")
    }
}
