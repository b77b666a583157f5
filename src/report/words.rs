//! Numbers, times and paragraphs, written for people.

use std::time::Duration;

use unicode_width::UnicodeWidthStr;

/// With thousands separators: `1,425`.
pub(crate) fn number(value: u64) -> String {
    let digits = value.to_string();
    let mut grouped = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// `1 view`, `2 views`.
pub(crate) fn count(value: u64, noun: &str) -> String {
    let ending = if value == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", number(value))
}

pub(crate) fn time(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds if seconds < 0.00995 => format!("{:.1} ms", seconds * 1e3),
        seconds if seconds < 0.9995 => format!("{:.0} ms", seconds * 1e3),
        seconds => format!("{seconds:.1} s"),
    }
}

/// Breaks at spaces into lines of at most `width` columns, where the words allow it.
pub(crate) fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.width() + 1 + word.width() <= width => {
                line.push(' ');
                line.push_str(word);
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_grouped_by_thousands() {
        let numbers = [0, 999, 1_000, 41_753, 1_000_000].map(number);
        assert_eq!(numbers, ["0", "999", "1,000", "41,753", "1,000,000"]);
    }

    #[test]
    fn times_change_their_unit_where_they_round_up() {
        let times = [420, 9_960, 999_600].map(|micros| time(Duration::from_micros(micros)));
        assert_eq!(times, ["0.4 ms", "10 ms", "1.0 s"]);
    }
}
