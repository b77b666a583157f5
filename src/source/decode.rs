//! From a file's bytes, however an editor saved them, to clean text.

use super::Diagnostic;

/// The largest file that is read.
pub(crate) const MAX_FILE_BYTES: usize = 4 << 20;

/// What cannot be decoded becomes U+FFFD, which comments may hold and the lexers refuse.
pub(super) fn decode(bytes: &[u8]) -> Result<String, Diagnostic> {
    let refuse = |cause| Err(Diagnostic::new(cause).with_help("save it as UTF-8"));
    if bytes.len() > MAX_FILE_BYTES {
        return Err(Diagnostic::new("the file is over 4 MiB"));
    }
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return refuse("the file is in UTF-32"),
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] if bytes.len() % 2 == 1 => {
            return refuse("the file is in UTF-16, but ends in the middle of a character");
        }
        [0xFF, 0xFE, rest @ ..] => from_utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => from_utf16(rest, u16::from_be_bytes),
        // No comment has begun by the second byte, so a zero there is no part of one.
        [1..=127, 0, _, 0, ..] | [0, 1..=127, 0, ..] => {
            return refuse("the file seems to be in UTF-16, but has no byte order mark");
        }
        _ => from_utf8(bytes),
    };
    Ok(normalize(text))
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    char::decode_utf16(units)
        .map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

fn from_utf8(bytes: &[u8]) -> String {
    /// The non-breaking space of Latin-1 and Windows-1252.
    const LEGACY_SPACE: &[u8] = &[0xA0];
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        match chunk.invalid() {
            [] => {}
            LEGACY_SPACE => text.push(' '),
            _ => text.push(char::REPLACEMENT_CHARACTER),
        }
    }
    text
}

fn normalize(text: String) -> String {
    if text.is_ascii() && !text.contains('\r') {
        return text;
    }
    let plain = |character| match character {
        '\r' => '\n',
        '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}' | '\u{205f}' | '\u{3000}' => ' ',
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
            b"int\xa0a;\n// \xc3\xa9\nint b;\n".to_vec(),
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
