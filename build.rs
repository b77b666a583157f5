//! Generates the parsers from `grammar/`, and the list of the programs to embed from `benchmarks/`.

use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> Result<(), Box<dyn Error>> {
    // LALRPOP's own directives name only the files that exist already.
    println!("cargo::rerun-if-changed=grammar");
    println!("cargo::rerun-if-changed=benchmarks");

    let root = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("benchmarks");
    let mut files = Vec::new();
    collect_examples(&root, &mut files)?;
    files.sort_by_key(|path| (path.parent().map(Path::to_owned), path.clone()));
    let mut list = String::from("&[\n");
    for path in files {
        let name = path.strip_prefix(&root)?.to_string_lossy();
        let name = name.replace('\\', "/");
        writeln!(list, "({name:?}, include_str!({path:?})),")?;
    }
    list.push(']');
    fs::write(Path::new(&env::var("OUT_DIR")?).join("examples.rs"), list)?;

    lalrpop::Configuration::new()
        .set_in_dir("grammar")
        .process()
}

fn collect_examples(folder: &Path, into: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let extension = path.extension().and_then(|extension| extension.to_str());
        if path.is_dir() {
            collect_examples(&path, into)?;
        } else if matches!(extension, Some("prog" | "c" | "h" | "obs")) {
            into.push(path);
        }
    }
    Ok(())
}
