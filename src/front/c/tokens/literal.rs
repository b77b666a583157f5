//! The values of numbers, characters and strings.

/// An integer constant, before it has a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Integer {
    pub(crate) value: u64,
    pub(crate) is_decimal: bool,
    pub(crate) is_unsigned: bool,
    /// The number of `l` in its suffix.
    pub(crate) longs: usize,
}

pub(crate) fn integer(token: &str) -> Option<Integer> {
    let text = token.to_ascii_lowercase().replace('\'', "");
    let digits = text.trim_end_matches(['u', 'l']);
    let suffix = &text[digits.len()..];
    let (radix, digits) = match digits.as_bytes() {
        [b'0', b'x', ..] => (16, &digits[2..]),
        [b'0', b'b', ..] => (2, &digits[2..]),
        [b'0', ..] => (8, digits),
        _ => (10, digits),
    };
    let is_known = matches!(suffix, "" | "u" | "l" | "ul" | "lu" | "ll" | "ull" | "llu");
    is_known.then_some(Integer {
        value: u64::from_str_radix(digits, radix).ok()?,
        is_decimal: radix == 10,
        is_unsigned: suffix.contains('u'),
        longs: suffix.matches('l').count(),
    })
}

/// The bytes of a string or character constant with no prefix, or with `u8`.
pub(crate) fn bytes(token: &str) -> Option<Vec<u8>> {
    let quoted = token.strip_prefix("u8").unwrap_or(token).as_bytes();
    let [b'"' | b'\'', inner @ .., _] = quoted else {
        return None;
    };
    let (mut rest, mut bytes) = (inner, Vec::new());
    while let [first, after @ ..] = rest {
        rest = after;
        if *first != b'\\' {
            bytes.push(*first);
            continue;
        }
        let letter = *rest.first()?;
        if !(b'0'..=b'7').contains(&letter) {
            rest = &rest[1..];
        }
        match letter {
            b'0'..=b'7' => bytes.push(take_digits(&mut rest, 8, 3)? as u8),
            b'x' => bytes.push(take_digits(&mut rest, 16, usize::MAX)? as u8),
            b'u' | b'U' => {
                let code = take_digits(&mut rest, 16, if letter == b'u' { 4 } else { 8 })?;
                bytes.extend(char::from_u32(code)?.encode_utf8(&mut [0; 4]).bytes());
            }
            _ => {
                let known = b"abefnrtv".iter().position(|it| *it == letter);
                bytes.push(known.map_or(letter, |at| b"\x07\x08\x1b\x0c\n\r\t\x0b"[at]));
            }
        }
    }
    Some(bytes)
}

fn take_digits(rest: &mut &[u8], radix: u32, most: usize) -> Option<u32> {
    let is_digit = |it: &&u8| char::from(**it).is_digit(radix);
    let (digits, after) = rest.split_at(rest.iter().take(most).take_while(is_digit).count());
    *rest = after;
    u32::from_str_radix(std::str::from_utf8(digits).ok()?, radix).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_end_where_c_says() {
        assert_eq!(bytes(r#""\1012\x41\n\\\0""#).unwrap(), b"A2A\n\\\0");
        assert_eq!(bytes(r#"L"wide""#), None);
    }
}
