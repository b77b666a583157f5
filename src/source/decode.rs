//! From a file's bytes, however an editor saved them, to clean text.

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::Diagnostic;

/// The largest file that is read.
pub(crate) const MAX_FILE_BYTES: usize = 4 << 20;

/// What cannot be decoded becomes U+FFFD, which comments may hold and the lexers refuse.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, Diagnostic> {
    let refuse = |cause| Err(Diagnostic::new(cause).with_help("save it as UTF-8"));
    if bytes.len() > MAX_FILE_BYTES {
        return Err(Diagnostic::new("the file is over 4 MiB"));
    }
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => refuse("the file is in UTF-32"),
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] if bytes.len() % 2 == 1 => {
            refuse("the file is in UTF-16, but ends in the middle of a character")
        }
        // No comment has begun by the second byte, so a zero there is no part of one.
        [1..=127, 0, _, 0, ..] | [0, 1..=127, 0, ..] => {
            refuse("the file seems to be in UTF-16, but has no byte order mark")
        }
        _ => Ok(normalize(assumed_encoding(bytes).decode(bytes).0.into())),
    }
}

/// What to assume if there is no byte order mark: UTF-8, unless the file has no character of that
/// encoding beyond ASCII, and has the non-breaking space of Windows-1252.
fn assumed_encoding(bytes: &[u8]) -> &'static Encoding {
    if bytes.contains(&0xA0) && bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) {
        WINDOWS_1252
    } else {
        UTF_8
    }
}

fn normalize(text: String) -> String {
    if text.is_ascii() && !text.contains('\r') {
        return text;
    }
    let plain = |character: char| match character {
        '\r' => '\n',
        '\u{80}'.. if character.is_whitespace() => ' ',
        _ => character,
    };
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    text.chars().map(plain).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "int a;\n// é\nint b;\n";

    fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(bytes).collect()
    }

    #[test]
    fn every_way_of_saving_gives_the_clean_text() {
        let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
        for saved in [
            marked.clone().into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            CLEAN.replace('\n', "\r").into_bytes(),
            CLEAN.replace(' ', "\u{a0}").into_bytes(),
            CLEAN.replace(' ', "\u{202f}").into_bytes(),
            b"int\xa0a;\n// \xe9\nint b;\n".to_vec(),
        ] {
            assert_eq!(decode(&saved).unwrap(), CLEAN);
        }
    }

    #[test]
    fn a_broken_character_does_not_swallow_the_end_of_its_comment() {
        assert_eq!(
            decode(b"/*\xe2*/ //\xf0\n").unwrap(),
            "/*\u{fffd}*/ //\u{fffd}\n"
        );
    }

    #[test]
    fn what_cannot_be_read_names_its_cause() {
        for (saved, cause) in [
            (utf16(CLEAN, u16::to_le_bytes), "no byte order mark"),
            (utf16(CLEAN, u16::to_be_bytes), "no byte order mark"),
            (b"\xff\xfea\0b".to_vec(), "middle of a character"),
            (b"\xff\xfe\0\0a\0\0\0".to_vec(), "UTF-32"),
            (vec![b' '; MAX_FILE_BYTES + 1], "over 4 MiB"),
        ] {
            assert!(
                decode(&saved).unwrap_err().message.contains(cause),
                "{cause}"
            );
        }
        assert!(decode(&vec![b' '; MAX_FILE_BYTES]).is_ok());
    }
}
