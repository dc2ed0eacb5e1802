//! Splits a script at its semicolons, as the SQL tokenizer sees them.

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

/// One statement of a script.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statement<'a> {
    /// Its text, without the semicolon and the comments around it.
    pub sql: &'a str,
    /// The line on which it starts, from 1.
    pub line: u64,
    /// The first line on which it holds U+FFFD, the mark of undecodable text, outside a comment.
    pub garbled_line: Option<u64>,
}

/// The statements of a script, in order. Text that cannot be tokenized, such as an open quote,
/// ends the last of them, so that the parser reports it in its turn.
pub fn split(script: &str) -> Vec<Statement<'_>> {
    scan(script).0
}

/// Whether nothing but comments follows the last semicolon.
pub fn is_complete(script: &str) -> bool {
    scan(script).1
}

fn scan(script: &str) -> (Vec<Statement<'_>>, bool) {
    let mut tokens = Vec::new();
    let tokenized =
        Tokenizer::new(&GenericDialect {}, script).tokenize_with_location_into_buf(&mut tokens);
    let mut cursor = Cursor { script, offset: 0, at: Location::new(1, 1) };
    let mut statements = Vec::new();
    let mut open: Option<(usize, Statement<'_>)> = None;
    for token in &tokens {
        let (start, line) = (cursor.offset, cursor.at.line);
        cursor.advance(token.span.end);
        match token.token {
            Token::Whitespace(_) => {}
            Token::SemiColon => statements.extend(open.take().map(|(_, statement)| statement)),
            _ => extend(&mut open, script, start..cursor.offset, line),
        }
    }
    if tokenized.is_err() {
        extend(&mut open, script, cursor.offset..script.len(), cursor.at.line);
    }
    let complete = open.is_none();
    statements.extend(open.map(|(_, statement)| statement));
    (statements, complete)
}

/// Adds a token to the open statement, which is kept with the offset of its start.
fn extend<'a>(
    open: &mut Option<(usize, Statement<'a>)>,
    script: &'a str,
    token: std::ops::Range<usize>,
    line: u64,
) {
    let empty = Statement { sql: "", line, garbled_line: None };
    let (start, statement) = open.get_or_insert((token.start, empty));
    statement.sql = &script[*start..token.end];
    if script[token].contains(char::REPLACEMENT_CHARACTER) {
        statement.garbled_line.get_or_insert(line);
    }
}

/// Turns the tokenizer's lines and columns into byte offsets, in one pass.
struct Cursor<'a> {
    script: &'a str,
    offset: usize,
    at: Location,
}

impl Cursor<'_> {
    fn advance(&mut self, to: Location) {
        let mut rest = self.script[self.offset..].chars();
        while self.at < to
            && let Some(c) = rest.next()
        {
            self.offset += c.len_utf8();
            self.at = match c {
                '\n' => Location::new(self.at.line + 1, 1),
                _ => Location::new(self.at.line, self.at.column + 1),
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(script: &str) -> Vec<(u64, &str)> {
        split(script).iter().map(|statement| (statement.line, statement.sql)).collect()
    }

    #[test]
    fn semicolons_in_quotes_and_comments_do_not_split() {
        let script = "-- é; it's\nSELECT 'a;''ü' AS \"b;\";; /* ; */\n\nSELECT 2 -- end;";
        assert_eq!(parts(script), [(2, "SELECT 'a;''ü' AS \"b;\""), (4, "SELECT 2")]);
    }

    #[test]
    fn an_open_quote_spoils_only_its_own_statement() {
        assert_eq!(parts("SELECT 1;\nSELECT 'a; b"), [(1, "SELECT 1"), (2, "SELECT 'a; b")]);
    }

    #[test]
    fn a_script_is_complete_after_a_semicolon() {
        assert!(is_complete("SELECT 1; -- done"));
        assert!(is_complete(""));
        assert!(!is_complete("SELECT 1; SELECT"));
        assert!(!is_complete("SELECT ';"));
        assert!(!is_complete("SELECT 1; /* ;"));
    }
}
