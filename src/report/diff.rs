//! Edits as a unified diff. It is bytes, because it must match the file however that was saved.

use std::path::Path;

use crate::verdict::Edit;

/// The unchanged lines around each change.
const CONTEXT: usize = 3;

/// For `git apply` or `patch -p1` in the folder that `path` is relative to. Empty with no edits.
pub(super) fn unified(path: &Path, original: &[u8], edits: &[Edit]) -> Vec<u8> {
    let mut end = 0;
    let lines = original.split_inclusive(|&byte| byte == b'\n').map(|old| {
        end += old.len();
        (old, Edit::apply(edits, original, end - old.len()..end))
    });
    let lines: Vec<(&[u8], Vec<u8>)> = lines.collect();
    let changed: Vec<usize> = (0..lines.len())
        .filter(|&at| lines[at].0 != lines[at].1)
        .collect();
    if changed.is_empty() {
        return Vec::new();
    }
    let mut diff = format!("--- {}\n+++ {}\n", name("a", path), name("b", path)).into_bytes();
    let mut dropped_before = 0;
    for hunk in changed.chunk_by(|first, next| next - first <= 2 * CONTEXT + 1) {
        let start = hunk[0].saturating_sub(CONTEXT);
        let shown = &lines[start..lines.len().min(hunk[hunk.len() - 1] + CONTEXT + 1)];
        let dropped = shown.iter().filter(|line| line.1.is_empty()).count();
        let (old, new) = (start + 1, start + 1 - dropped_before);
        let header = format!(
            "@@ -{old},{} +{new},{} @@\n",
            shown.len(),
            shown.len() - dropped
        );
        diff.extend(header.as_bytes());
        for run in shown.chunk_by(|first, next| first.0 != first.1 && next.0 != next.1) {
            if run[0].0 == run[0].1 {
                add_line(&mut diff, b' ', run[0].0);
                continue;
            }
            run.iter()
                .for_each(|line| add_line(&mut diff, b'-', line.0));
            run.iter()
                .for_each(|line| add_line(&mut diff, b'+', &line.1));
        }
        dropped_before += dropped;
    }
    diff
}

fn add_line(diff: &mut Vec<u8>, mark: u8, line: &[u8]) {
    let Some(&last) = line.last() else {
        return;
    };
    diff.push(mark);
    diff.extend(line);
    if last != b'\n' {
        diff.extend(b"\n\\ No newline at end of file\n");
    }
}

/// A path as Git writes it: in quotes and with octal escapes, unless it is plain.
fn name(side: &str, path: &Path) -> String {
    let parts = path.iter().map(|part| part.to_string_lossy());
    let name = parts.fold(side.to_owned(), |name, part| name + "/" + &part);
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"\"\\".contains(&byte);
    if name.bytes().all(is_plain) {
        return name;
    }
    let escaped = name
        .bytes()
        .map(|byte| match is_plain(byte) || byte == b' ' {
            true => char::from(byte).to_string(),
            false => format!("\\{byte:03o}"),
        });
    format!("\"{}\"", escaped.collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dropped_line_shifts_later_hunks_and_a_missing_newline_is_marked() {
        let original = b"a\nb\nc\nd\ne\nf\ng\nh\ni\nj";
        let edit = |range, text: &str| Edit {
            range,
            text: text.to_owned(),
        };
        let edits = [edit(0..2, ""), edit(18..19, "J")];
        let diff = unified(Path::new("my é.c"), original, &edits);
        let expected = "--- \"a/my \\303\\251.c\"\n+++ \"b/my \\303\\251.c\"\n\
            @@ -1,4 +1,3 @@\n-a\n b\n c\n d\n\
            @@ -7,4 +6,4 @@\n g\n h\n i\n-j\n\\ No newline at end of file\n\
            +J\n\\ No newline at end of file\n";
        assert_eq!(String::from_utf8(diff).unwrap(), expected);
    }
}
