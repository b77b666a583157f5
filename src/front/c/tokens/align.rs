//! Matches the tokens that the compiler wrote for a line with those in the source.
//!
//! The compiler gives lines but no columns. Tokens that no macro has touched are found again, and
//! those of an expansion get the macro's whole invocation, or else the argument that they copy.
//! Only the marked part of a line depends on this, and no verdict.

use std::ops::Range;

/// Longer lines are tables, which are not worth a quadratic search.
const MAX_TOKENS: usize = 20_000;

/// For each token of `output`, the tokens of `source` that it stands for. The line has the first
/// `on_line` of these, and the rest may finish an invocation.
pub(super) fn align(output: &[&str], source: &[&str], on_line: usize) -> Vec<Range<usize>> {
    let mut places = Vec::with_capacity(output.len());
    let mut at = 0;
    // The line may start with the end of an invocation, whose expansion is on an earlier one.
    while output.len() <= MAX_TOKENS && source.get(at) != output.first() {
        match unmatched_closer(&source[at..on_line]) {
            Some(closer) => at += closer + 1,
            None => break,
        }
    }
    while let rest @ [next, ..] = &output[places.len()..] {
        if at >= on_line || output.len() > MAX_TOKENS {
            places.resize(output.len(), 0..on_line);
        } else if source[at] == *next {
            places.push(at..at + 1);
            at += 1;
        } else {
            let (end, length) = invocation(source, at, on_line, rest);
            let first = places.len();
            places.resize(first + length, at..end);
            place_arguments(&rest[..length], source, at..end, &mut places[first..]);
            at = end;
        }
    }
    places
}

fn depth_change(token: &str) -> i32 {
    i32::from(matches!(token, "(" | "[" | "{")) - i32::from(matches!(token, ")" | "]" | "}"))
}

fn unmatched_closer(tokens: &[&str]) -> Option<usize> {
    let mut depth = 0;
    tokens.iter().position(|token| {
        depth += i32::from(*token == "(") - i32::from(*token == ")");
        depth < 0
    })
}

/// Where the invocation at `start` ends, and how many tokens of `output` its expansion has.
fn invocation(source: &[&str], start: usize, on_line: usize, output: &[&str]) -> (usize, usize) {
    let mut end = start + 1;
    while end < on_line {
        if source[end] == "(" {
            end += unmatched_closer(&source[end + 1..]).map_or(1, |closer| closer + 2);
        }
        let following = source.get(end..on_line).unwrap_or_default();
        if following.is_empty() {
            break;
        }
        // Of the places where the expansion may end, take the first that agrees for longest.
        let (mut depth, mut best) = (0, (0, 0));
        for (length, token) in output.iter().enumerate() {
            let pairs = std::iter::zip(&output[length..], following);
            let agreed = pairs.take_while(|(ours, theirs)| ours == theirs).count();
            if depth == 0 && agreed > best.0 {
                best = (agreed, length);
            }
            depth += depth_change(token);
        }
        if best.0 > 0 {
            return (end, best.1);
        }
        // Another macro follows at once.
        end += 1;
    }
    (end.min(source.len()), output.len())
}

fn place_arguments(
    expansion: &[&str],
    source: &[&str],
    invocation: Range<usize>,
    places: &mut [Range<usize>],
) {
    let (mut start, mut depth) = (invocation.start, 0);
    for at in invocation {
        let ends_argument = depth == 1 && matches!(source[at], "," | ")");
        // A name or an address alone says less than the whole invocation does.
        if ends_argument && at - start > 2 {
            for (first, window) in expansion.windows(at - start).enumerate() {
                if window == &source[start..at] {
                    std::iter::zip(&mut places[first..], start..at)
                        .for_each(|(place, at)| *place = at..at + 1);
                }
            }
        }
        if ends_argument || depth == 0 {
            start = at + 1;
        }
        depth += depth_change(source[at]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn places(output: &str, source: &str) -> Vec<String> {
        let source: Vec<&str> = source.split(' ').collect();
        let places = align(
            &output.split(' ').collect::<Vec<_>>(),
            &source,
            source.len(),
        );
        places.into_iter().map(|it| source[it].join("")).collect()
    }

    #[test]
    fn an_expansion_stands_for_its_invocation_and_an_argument_for_itself() {
        let found = places("x = f ( p -> q , 5 ) + 1 ;", "x = LOAD ( p -> q ) + ONE ;");
        let call = "LOAD(p->q)";
        let expected = [
            "x", "=", call, call, "p", "->", "q", call, call, call, "+", "ONE", ";",
        ];
        assert_eq!(found, expected);
    }

    #[test]
    fn the_end_of_an_earlier_invocation_is_passed_over() {
        assert_eq!(places(") y ;", "b , c ) ) y ;"), [")", "y", ";"]);
    }
}
