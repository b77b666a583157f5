//! Has the user's compiler preprocess each translation unit, since only it knows its own branches.
//!
//! A unit goes to the compiler's standard input as decoded text, in the unit's own folder. One run
//! is enough, unless it shows a header that must be replaced: see [`overlay`].

mod complaint;
mod database;
mod overlay;
mod process;

use std::io;
use std::path::{Component, Path, PathBuf};
use std::process::Command;

use self::database::Database;
use self::overlay::{BUILT_IN_NAME, BUILT_IN_TEXT, Overlay};
use super::tokens::{Home, Marker, Origin, PROBE};
use crate::collections::{Map, Set};
use crate::front::{Build, Failure};
use crate::limits::Limits;
use crate::source::{self, Diagnostic, FileId, Sources};

/// Each further run follows a header that the one before could not get past.
const MAX_RUNS: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Flag {
    Word(String),
    Path(&'static str, PathBuf),
}

/// What the compiler has made of all the units.
#[derive(Debug, Default)]
pub(crate) struct Preprocessed {
    pub(super) text: String,
    pub(super) units: Vec<Unit>,
    /// The compiler's command and all the flags that name no path.
    pub(super) words: Vec<String>,
}

#[derive(Debug)]
pub(super) struct Unit {
    /// Where its text ends.
    pub(super) end: usize,
    /// By the names that its line markers use.
    pub(super) files: Map<String, Origin>,
}

/// What preprocessing needs from its caller.
pub(crate) struct Setting<'a> {
    /// What the paths in `build` are relative to.
    pub(crate) folder: &'a Path,
    pub(crate) build: &'a Build,
    pub(crate) read_header: &'a dyn Fn(&Path) -> io::Result<Vec<u8>>,
    pub(crate) limits: &'a Limits,
}

/// The first of `units` is the file to judge.
pub(crate) fn preprocess(
    sources: &mut Sources,
    units: &[(PathBuf, FileId)],
    setting: &Setting,
) -> Result<Preprocessed, Failure> {
    let database = setting.build.compile_commands.as_ref();
    let database = database.map(|path| Database::read(&setting.folder.join(path)));
    let database = database.transpose()?;
    let mut runner = Runner {
        setting,
        compiler: compiler()?,
        overlay: Overlay::new().map_err(|error| no_scratch(&error))?,
        checked: Set::default(),
        output: Preprocessed::default(),
    };
    runner.output.words.clone_from(&runner.compiler);
    let mut first_flags = None;
    for (path, file) in units {
        let mut flags = Vec::new();
        if let Some(database) = &database {
            let own = database.flags(path)?.or_else(|| first_flags.clone());
            flags = own.ok_or_else(|| database.lacks(path))?;
            first_flags.get_or_insert_with(|| flags.clone());
        }
        flags.extend(given_flags(setting)?);
        runner.unit(sources, path, *file, &flags)?;
    }
    Ok(runner.output)
}

fn no_scratch(error: &io::Error) -> Diagnostic {
    let message = format!("cannot write temporary files for the C compiler: {error}");
    Diagnostic::new(message).with_help("set TMPDIR to a folder that can be written")
}

/// The words of `$CC`.
fn compiler() -> Result<Vec<String>, Diagnostic> {
    let given = std::env::var("CC").unwrap_or_default();
    let mut words = match given.trim() {
        "" => vec!["cc".to_owned()],
        path if Path::new(path).is_file() => vec![path.to_owned()],
        words => (shlex::split(words).filter(|words| !words.is_empty()))
            .ok_or_else(|| Diagnostic::new(format!("cannot split CC into words: {given}")))?,
    };
    // The compiler runs in another folder.
    for word in &mut words {
        if word.contains('/') && Path::new(word).exists() {
            *word = absolute(Path::new(word)).to_string_lossy().into_owned();
        }
    }
    Ok(words)
}

fn given_flags(setting: &Setting) -> Result<Vec<Flag>, Diagnostic> {
    let Build {
        includes, defines, ..
    } = setting.build;
    let starts_with_name =
        |it: &&String| it.starts_with(|it: char| it == '_' || it.is_alphabetic());
    if let Some(bad) = defines.iter().find(|it| !starts_with_name(it)) {
        return Err(Diagnostic::new(format!("`-D {bad}` does not name a macro")));
    }
    let includes = (includes.iter()).map(|it| Flag::Path("-I", setting.folder.join(it)));
    let defines = defines.iter().map(|it| Flag::Word(format!("-D{it}")));
    Ok(includes.chain(defines).collect())
}

fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(Path::new(".").join(path)).unwrap_or_else(|_| path.to_owned())
}

struct Runner<'a> {
    setting: &'a Setting<'a>,
    compiler: Vec<String>,
    overlay: Overlay,
    /// The headers that are known to need no replacement, or have got theirs.
    checked: Set<PathBuf>,
    output: Preprocessed,
}

impl Runner<'_> {
    fn unit(
        &mut self,
        sources: &mut Sources,
        path: &Path,
        file: FileId,
        flags: &[Flag],
    ) -> Result<(), Failure> {
        let folder = path.parent().unwrap_or(Path::new(""));
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let name = name.replace(
            |it: char| !it.is_ascii_graphic() || "\"\\".contains(it),
            "_",
        );
        let input = input(&name, &sources.file(file).text);
        for _ in 0..MAX_RUNS {
            let (command, held) = (self.command(folder, flags), self.output.text.len());
            let run = process::run(command, input.clone(), held, self.setting.limits)?;
            let mut files = Map::default();
            files.insert(name.clone(), Origin::loaded(file, Home::Unit));
            for marker in run.text.lines().filter_map(Marker::parse) {
                if !files.contains_key(&*marker.name) {
                    let origin = self.origin(sources, folder, &marker, &files[&name])?;
                    files.insert(marker.name.into_owned(), origin);
                }
            }
            if self.replace_headers(&files)? {
                continue;
            }
            if !run.succeeded {
                let load = |sources: &mut Sources, name: &str| files.get_mut(name)?.load(sources);
                return Err(complaint::explain(&run.messages, sources, load).into());
            }
            let Preprocessed { text, units, words } = &mut self.output;
            text.push_str(&run.text);
            text.push('\n');
            let end = text.len();
            units.push(Unit { end, files });
            words.extend(flags.iter().filter_map(|flag| match flag {
                Flag::Word(word) => Some(word.clone()),
                Flag::Path(..) => None,
            }));
            return Ok(());
        }
        let error = Diagnostic::new("too many headers are not saved as plain UTF-8");
        Err(error.with_help("save them as UTF-8").into())
    }

    fn command(&self, folder: &Path, flags: &[Flag]) -> Command {
        let mut command = Command::new(&self.compiler[0]);
        command.args(&self.compiler[1..]).args(["-E", "-w"]);
        command.arg("-I").arg(self.overlay.built_in());
        for flag in flags {
            match flag {
                Flag::Word(word) => command.arg(word),
                Flag::Path(name, path) => {
                    command.arg(name).arg(self.overlay.inside(&absolute(path)))
                }
            };
        }
        // The messages are read by their English words.
        command.args(["-x", "c", "-"]).env("LC_ALL", "C");
        command.current_dir(self.overlay.inside(&absolute(folder)));
        command
    }

    /// The file that a marker names for the first time.
    fn origin(
        &self,
        sources: &mut Sources,
        folder: &Path,
        marker: &Marker,
        unit: &Origin,
    ) -> Result<Origin, Diagnostic> {
        let reported = Path::new(&*marker.name);
        if reported.starts_with(self.overlay.built_in()) {
            let file = sources.add(BUILT_IN_NAME, BUILT_IN_TEXT.as_bytes())?;
            return Ok(Origin::loaded(file, Home::System));
        }
        if marker.name == "<stdin>" {
            return Ok(unit.clone());
        }
        let path = folder.join(self.overlay.outside(reported));
        let here = absolute(Path::new(""));
        let shown = (path.strip_prefix(here).ok()).filter(|_| folder.is_relative());
        let parts = shown.unwrap_or(&path).components();
        let home = match (marker.enters, marker.is_system) {
            (_, true) => Home::System,
            (true, false) => Home::Header,
            // A `#line` has given the unit, or a header, another name.
            (false, false) => Home::Unit,
        };
        let parts = parts.filter(|it| *it != Component::CurDir);
        Ok(Origin::unread(parts.collect(), home))
    }

    /// Replaces each header that the compiler must not read as it is. Tells whether there was any.
    fn replace_headers(&mut self, files: &Map<String, Origin>) -> Result<bool, Failure> {
        let mut replaced = false;
        for origin in files.values() {
            let path = &origin.path;
            let is_ours = path.file_name().is_some_and(|name| name == BUILT_IN_NAME);
            if origin.home != Home::Header && !is_ours || !self.checked.insert(path.clone()) {
                continue;
            }
            self.setting.limits.check(self.output.text.len())?;
            let Ok(bytes) = (self.setting.read_header)(path) else {
                continue;
            };
            let text = source::decode(&bytes).map_err(|error| Diagnostic {
                message: format!("{}: {}", path.display(), error.message),
                ..error
            })?;
            // The compiler reads the disk, where the caller's text need not be.
            let is_plain = || {
                let on_disk = std::fs::read(path).unwrap_or_default();
                let as_is = String::from_utf8_lossy(&on_disk);
                as_is == text || as_is.replace("\r\n", "\n") == text
            };
            if is_ours || !is_plain() {
                let text = if is_ours { BUILT_IN_TEXT } else { &text };
                (self.overlay.replace(path, text)).map_err(|error| no_scratch(&error))?;
                replaced = true;
            }
        }
        Ok(replaced)
    }
}

/// What the compiler reads for a unit: a question about its target, then the text.
fn input(name: &str, text: &str) -> String {
    let mut input = format!("{PROBE}\n#line 1 \"{name}\"\n");
    for line in text.lines() {
        // In angle brackets, the name finds our header before a copy beside the unit.
        let directive = line.trim_start().strip_prefix('#').unwrap_or("");
        if directive.trim_start().starts_with("include") {
            input += &line.replacen("\"tmr.h\"", "<tmr.h>", 1);
        } else {
            input += line;
        }
        input.push('\n');
    }
    input
}
