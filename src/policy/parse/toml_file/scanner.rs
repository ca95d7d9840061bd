//! The tokens of TOML, one at a time.
//!
//! Bare keys and plain strings, which are nearly all of a policy, are taken straight from the text.
//! `toml_parser` lexes and decodes every other key and scalar.

use std::borrow::Cow;

use toml_parser::decoder::{Encoding, ScalarKind};
use toml_parser::lexer::{Token, TokenKind};
use toml_parser::{ParseError, Raw};

use super::Fault;
use crate::policy::parse::value::{Key, Kind, Span, Value};
use crate::policy::source::Source;

#[derive(Clone, Copy)]
pub struct Scanner<'a> {
    /// The text that is left.
    rest: &'a str,
    /// The offset of the end of the file.
    end: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(source: &'a Source) -> Self {
        let text = source.content();
        Self { rest: text.strip_prefix('\u{feff}').unwrap_or(text), end: source.end() }
    }

    pub fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    /// A scanner at a later offset.
    pub fn at(mut self, offset: usize) -> Self {
        self.take(offset - self.offset());
        self
    }

    /// The span from an earlier offset up to here.
    pub fn since(&self, start: usize) -> Span {
        start..self.offset()
    }

    pub fn peek(&self) -> Option<u8> {
        self.rest.as_bytes().first().copied()
    }

    pub fn unexpected(&self) -> Fault {
        Fault::Syntax(self.offset())
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    /// Skips one ASCII character, if it is the next.
    pub fn eat(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        if is_next {
            self.take(1);
        }
        is_next
    }

    pub fn expect(&mut self, byte: u8) -> Result<(), Fault> {
        if self.eat(byte) { Ok(()) } else { Err(self.unexpected()) }
    }

    pub fn skip_spaces(&mut self) {
        while self.eat(b' ') || self.eat(b'\t') {}
    }

    /// Skips spaces, a comment and a line break, and says whether there was a line break.
    fn skip_rest_of_line(&mut self) -> bool {
        self.skip_spaces();
        if self.eat(b'#') {
            self.take(run(self.rest, |byte| byte == b'\t' || !byte.is_ascii_control()));
        }
        self.eat(b'\n') || (self.rest.starts_with("\r\n") && self.eat(b'\r') && self.eat(b'\n'))
    }

    /// Skips spaces, comments and line breaks.
    pub fn skip_blank(&mut self) {
        while self.skip_rest_of_line() {}
    }

    pub fn end_of_line(&mut self) -> Result<(), Fault> {
        if self.skip_rest_of_line() || self.rest.is_empty() { Ok(()) } else { Err(self.unexpected()) }
    }

    /// One part of a dotted key.
    pub fn key(&mut self) -> Result<Key<'a>, Fault> {
        let start = self.offset();
        let name = match run(self.rest, |byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-')) {
            0 => self.decode(|raw, text, error| raw.decode_key(text, error))?.0,
            length => self.take(length).into(),
        };
        Ok(Key { name, span: self.since(start) })
    }

    pub fn scalar(&mut self) -> Result<Value<'a>, Fault> {
        let start = self.offset();
        let kind = match self.plain_string() {
            Some(text) => Kind::String(text.into()),
            None => match self.decode(|raw, text, error| raw.decode_scalar(text, error))? {
                (text, ScalarKind::String) => Kind::String(text),
                (_, ScalarKind::Boolean(value)) => Kind::Boolean(value),
                (digits, ScalarKind::Integer(radix)) => {
                    Kind::Integer(i64::from_str_radix(&digits, radix.value()).ok())
                }
                (digits, ScalarKind::Float) => Kind::Float(digits.parse().ok()),
                (text, ScalarKind::DateTime) if text.parse::<toml::value::Datetime>().is_ok() => {
                    Kind::Datetime
                }
                (_, ScalarKind::DateTime) => return Err(Fault::Syntax(start)),
            },
        };
        Ok(Value { span: self.since(start), kind })
    }

    /// A string in double quotes that is not empty and has no escape.
    fn plain_string(&mut self) -> Option<&'a str> {
        let inside = self.rest.strip_prefix('"')?;
        let length = run(inside, |byte| !matches!(byte, b'"' | b'\\') && !byte.is_ascii_control());
        let (text, rest) = inside.split_at(length);
        self.rest = rest.strip_prefix('"').filter(|_| length > 0)?;
        Some(text)
    }

    fn decode<T>(
        &mut self,
        decode: impl FnOnce(Raw<'a>, &mut Cow<'a, str>, &mut Option<ParseError>) -> T,
    ) -> Result<(Cow<'a, str>, T), Fault> {
        let fault = self.unexpected();
        let Some((length, encoding)) = lex(self.rest) else { return Err(fault) };
        let raw =
            Raw::new_unchecked(self.take(length), encoding, toml_parser::Span::new_unchecked(0, length));
        let (mut text, mut error) = (Cow::Borrowed(""), None);
        let decoded = decode(raw, &mut text, &mut error);
        if error.is_none() { Ok((text, decoded)) } else { Err(fault) }
    }
}

/// How many bytes at the start of `text` pass the test.
fn run(text: &str, test: impl Fn(u8) -> bool) -> usize {
    text.bytes().position(|byte| !test(byte)).unwrap_or(text.len())
}

/// The length of the scalar or quoted key at the start of `text`, and its kind of quotes.
fn lex(text: &str) -> Option<(usize, Option<Encoding>)> {
    let mut tokens = toml_parser::Source::new(text).lex().peekable();
    // The lexer skips a byte-order mark, which is not allowed here.
    let first = tokens.next().filter(|token| token.span().start() == 0)?;
    let mut end = first.span().end();
    if first.kind() != TokenKind::Atom {
        return Some((end, Some(first.kind().encoding()?)));
    }
    // A float has a dot in it, and a date may have a space.
    let is_atom = |token: &Token| token.kind() == TokenKind::Atom;
    while let Some(token) = tokens.next() {
        match token.kind() {
            TokenKind::Atom | TokenKind::Dot => end = token.span().end(),
            TokenKind::Whitespace if tokens.peek().is_some_and(is_atom) => {}
            _ => break,
        }
    }
    Some((end, None))
}
