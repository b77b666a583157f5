//! The flags for a file in a `compile_commands.json`.
//!
//! A database may come with a checkout, so only flags that are known to affect preprocessing or
//! layout are taken from it, and never its compiler.

use std::fs;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::Flag;
use crate::source::Diagnostic;

/// Each is followed by a path. Of two with the same start, the longer comes first.
const WITH_PATH: [&str; 7] = [
    "-I",
    "-isystem",
    "-iquote",
    "-idirafter",
    "-isysroot",
    "-imacros",
    "-include",
];

#[rustfmt::skip]
const PLAIN: [&str; 33] = [
    "-pthread", "-ansi", "-nostdinc", "-undef", "-fsigned-char", "-funsigned-char",
    "-fno-signed-char", "-fno-unsigned-char", "-fshort-enums", "-fno-short-enums", "-fshort-wchar",
    "-fwrapv", "-fno-strict-overflow", "-fgnu89-inline", "-ffreestanding", "-fopenmp", "-fpic",
    "-fPIC", "-fpie", "-fPIE", "-funsigned-bitfields", "-fno-signed-bitfields", "-fno-pic", "-fno-PIC",
    "-fno-pie", "-fno-PIE", "-fexceptions", "-ffast-math", "-ffinite-math-only", "-fno-math-errno",
    "-fno-inline", "-fno-stack-protector", "-trigraphs",
];

/// GCC's long names for flags, and their short ones.
const LONG: [(&str, &str); 5] = [
    ("--define-macro", "-D"),
    ("--undefine-macro", "-U"),
    ("--include-directory", "-I"),
    ("--include", "-include"),
    ("--imacros", "-imacros"),
];

/// Each is followed by a word, which must hold no path.
const WITH_WORD: [&str; 9] = [
    "-fstack-protector",
    "-fcf-protection",
    "-std=",
    "--std=",
    "-O",
    "-m",
    "--target=",
    "-fsanitize=",
    "-fpack-struct",
];

#[derive(Deserialize)]
struct Entry {
    directory: PathBuf,
    file: PathBuf,
    arguments: Option<Vec<String>>,
    command: Option<String>,
}

pub(super) struct Database {
    path: PathBuf,
    entries: Vec<Entry>,
}

impl Database {
    pub(super) fn read(path: &Path) -> Result<Self, Diagnostic> {
        let path = if path.is_dir() {
            path.join("compile_commands.json")
        } else {
            path.to_owned()
        };
        let read = || {
            if !fs::metadata(&path)?.is_file() {
                return Err(std::io::Error::other("it is not a regular file"));
            }
            let file = BufReader::new(fs::File::open(&path)?);
            Ok(serde_json::from_reader(file)?)
        };
        let entries = read()
            .map_err(|error| Diagnostic::new(format!("cannot read {}: {error}", path.display())))?;
        Ok(Self { path, entries })
    }

    /// The flags of the file's first entry.
    pub(super) fn flags(&self, file: &Path) -> Result<Option<Vec<Flag>>, Diagnostic> {
        let home = self.path.parent().unwrap_or(Path::new(""));
        let wanted = fs::canonicalize(file).ok();
        let is_wanted = |entry: &&Entry| {
            let path = home.join(&entry.directory).join(&entry.file);
            path.file_name() == file.file_name() && fs::canonicalize(path).ok() == wanted
        };
        let Some(entry) = self.entries.iter().find(is_wanted) else {
            return Ok(None);
        };
        let words = (entry.arguments.clone()).or_else(|| shlex::split(entry.command.as_ref()?));
        let flags = words.ok_or("it has no command that can be split into words");
        let flags = flags.and_then(|words| select(&words, &home.join(&entry.directory)));
        flags.map(Some).map_err(|cause| {
            let (file, path) = (file.display(), self.path.display());
            Diagnostic::new(format!(
                "cannot use the entry for {file} in {path}: {cause}"
            ))
        })
    }

    pub(super) fn lacks(&self, file: &Path) -> Diagnostic {
        let (file, path) = (file.display(), self.path.display());
        Diagnostic::new(format!("{path} has no entry for {file}"))
            .with_help("give its flags with -I and -D instead")
    }
}

fn select(words: &[String], directory: &Path) -> Result<Vec<Flag>, &'static str> {
    let mut words = words.iter().skip(1).flat_map(|word| {
        let (name, attached) = word.split_once('=').unwrap_or((word, ""));
        if let Some(&(_, short)) = LONG.iter().find(|it| it.0 == name) {
            return [short, attached]
                .into_iter()
                .filter(|it| !it.is_empty())
                .collect();
        }
        let passed_on = word.strip_prefix("-Wp,");
        passed_on.map_or_else(|| vec![word.as_str()], |it| it.split(',').collect())
    });
    let mut flags = Vec::new();
    while let Some(word) = words.next() {
        let mut operand = |name: &str| match word.strip_prefix(name)? {
            "" => words.next().filter(|it| !it.is_empty()),
            attached => Some(attached),
        };
        let is_simple = |it: char| it.is_ascii_alphanumeric() || "=,.+_-".contains(it);
        if word.starts_with('@') {
            return Err("its flags are in a response file");
        } else if matches!(
            word,
            "-mllvm" | "-include-pch" | "-o" | "-MF" | "-MT" | "-MQ"
        ) {
            words.next();
        } else if let Some(name) = WITH_PATH.into_iter().find(|name| word.starts_with(name)) {
            let path = operand(name).ok_or("a flag lacks its path")?;
            let full = directory.join(path);
            // A forced header that is not in the directory is looked for on the include path.
            if matches!(name, "-include" | "-imacros") && !full.exists() {
                flags.push(Flag::Word(format!("{name}{path}")));
            } else {
                flags.push(Flag::Path(name, full));
            }
        } else if let Some(path) = operand("--sysroot") {
            // `--sysroot` would also let the folder supply the compiler's specs.
            let path = path.trim_start_matches('=');
            flags.push(Flag::Path("-isysroot", directory.join(path)));
        } else if let Some(name) = ["-D", "-U"].into_iter().find(|name| word.starts_with(name)) {
            let text = operand(name).filter(|it| !it.starts_with('@'));
            let text = text.ok_or("a flag lacks its macro")?;
            flags.push(Flag::Word(format!("{name}{text}")));
        } else if let Some(target) = operand("-target").filter(|it| it.chars().all(is_simple)) {
            flags.push(Flag::Word(format!("--target={target}")));
        } else if PLAIN.contains(&word)
            || WITH_WORD.iter().any(|name| word.starts_with(name)) && word.chars().all(is_simple)
        {
            flags.push(Flag::Word(word.to_owned()));
        }
    }
    Ok(flags)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_that_run_or_write_anything_are_dropped() {
        let command = "evil-cc -fplugin=x.so -B. -wrapper sh -specs=s -MD -MF -Dno -o -Ino \
                       -Wp,-MD,deps,-DA=1 -I inc -D B -O2 -mcx16 -mllvm -load=x -c a.c";
        let flags = select(&shlex::split(command).unwrap(), Path::new("/p")).unwrap();
        let word = |text: &str| Flag::Word(text.to_owned());
        let include = Flag::Path("-I", "/p/inc".into());
        let expected = [
            word("-DA=1"),
            include,
            word("-DB"),
            word("-O2"),
            word("-mcx16"),
        ];
        assert_eq!(flags, expected);
    }

    #[test]
    fn long_names_and_flags_that_define_macros_are_kept() {
        let command = "cc --define-macro=A=1 --undefine-macro B -fno-pie -c a.c";
        let flags = select(&shlex::split(command).unwrap(), Path::new("/p")).unwrap();
        assert_eq!(
            flags,
            ["-DA=1", "-UB", "-fno-pie"].map(|it| Flag::Word(it.to_owned()))
        );
    }
}
