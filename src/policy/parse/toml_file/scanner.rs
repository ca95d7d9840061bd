//! The tokens of TOML, one at a time.
//!
//! Bare keys and plain strings, which are nearly all of a policy, are taken straight from the text.
//! `toml_parser` lexes and decodes every other key and scalar.

use std::borrow::Cow;

use toml_parser::decoder::{Encoding, ScalarKind};
use toml_parser::lexer::{Token, TokenKind};
use toml_parser::{ParseError, Raw};

use super::fault::Fault;
use crate::policy::parse::value::{Key, Kind, Span, Value};
use crate::policy::source::Source;

/// A table of the bytes that match a pattern.
macro_rules! bytes {
    ($pattern:pat) => {{
        let (mut table, mut byte) = ([false; 256], 0);
        while byte < table.len() {
            table[byte] = matches!(byte as u8, $pattern);
            byte += 1;
        }
        table
    }};
}

/// The bytes of a bare key.
static IS_BARE: [bool; 256] = bytes!(b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'-');
/// The bytes that stand for themselves in a string: all but `"`, `\` and control characters.
static IS_PLAIN: [bool; 256] = bytes!(b' ' | b'!' | b'#'..=b'[' | b']'..=b'~' | 0x80..);

#[derive(Clone, Copy)]
pub struct Scanner<'a> {
    text: &'a str,
    /// The offset at which the text starts.
    start: u32,
    /// How many bytes of it have been read.
    read: u32,
}

impl<'a> Scanner<'a> {
    pub fn new(source: &'a Source) -> Self {
        let text = source.content();
        let mark = text.strip_prefix('\u{feff}').map_or(0, |rest| text.len() - rest.len());
        Self { text, start: source.start as u32, read: mark as u32 }
    }

    pub fn offset(&self) -> usize {
        (self.start + self.read) as usize
    }

    pub fn at(self, offset: usize) -> Self {
        Self { read: offset as u32 - self.start, ..self }
    }

    /// The span from an earlier offset up to here.
    pub fn since(&self, start: usize) -> Span {
        start..self.offset()
    }

    pub fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.read as usize).copied()
    }

    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.read as usize..]
    }

    pub fn unexpected(&self) -> Fault {
        Fault::Syntax(self.offset())
    }

    #[inline(always)]
    fn take(&mut self, length: usize) -> &'a str {
        let first = self.read as usize;
        self.read += length as u32;
        &self.text[first..first + length]
    }

    /// Skips one ASCII character, if it is the next.
    pub fn eat(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.read += u32::from(is_next);
        is_next
    }

    pub fn expect(&mut self, byte: u8) -> Result<(), Fault> {
        if self.eat(byte) { Ok(()) } else { Err(self.unexpected()) }
    }

    pub fn skip_spaces(&mut self) {
        while let Some(b' ' | b'\t') = self.peek() {
            self.read += 1;
        }
    }

    /// Skips spaces, a comment and a line break, and says whether there was a line break.
    #[inline(always)]
    fn skip_rest_of_line(&mut self) -> bool {
        self.skip_spaces();
        if self.eat(b'#') {
            self.skip_comment();
        }
        self.eat(b'\n') || (self.rest().starts_with(b"\r\n") && self.eat(b'\r') && self.eat(b'\n'))
    }

    #[cold]
    fn skip_comment(&mut self) {
        self.take(run(self.rest(), |byte| byte == b'\t' || !byte.is_ascii_control()));
    }

    /// Skips spaces, comments and line breaks.
    pub fn skip_blank(&mut self) {
        while self.skip_rest_of_line() {}
    }

    pub fn end_of_line(&mut self) -> Result<(), Fault> {
        if self.skip_rest_of_line() || self.peek().is_none() { Ok(()) } else { Err(self.unexpected()) }
    }

    /// One part of a dotted key.
    #[inline(always)]
    pub fn key(&mut self) -> Result<Key<'a>, Fault> {
        let start = self.offset();
        let name = match run(self.rest(), |byte| IS_BARE[usize::from(byte)]) {
            0 => self.decode(|raw, text, error| raw.decode_key(text, error))?.0,
            length => self.take(length).into(),
        };
        Ok(Key { name, span: self.since(start) })
    }

    #[inline(always)]
    pub fn scalar(&mut self) -> Result<Value<'a>, Fault> {
        let start = self.offset();
        let kind = match self.plain_string() {
            Some(text) => Kind::String(text.into()),
            None => self.other_scalar()?,
        };
        Ok(Value { span: self.since(start), kind })
    }

    /// A string in double quotes that is not empty and has no escape.
    #[inline(always)]
    fn plain_string(&mut self) -> Option<&'a str> {
        let inside = self.rest().strip_prefix(b"\"")?;
        let length = run(inside, |byte| IS_PLAIN[usize::from(byte)]);
        (length > 0 && inside.get(length) == Some(&b'"')).then(|| &self.take(length + 2)[1..=length])
    }

    fn other_scalar(&mut self) -> Result<Kind<'a>, Fault> {
        let start = self.offset();
        Ok(match self.decode(|raw, text, error| raw.decode_scalar(text, error))? {
            (text, ScalarKind::String) => Kind::String(text),
            (_, ScalarKind::Boolean(value)) => Kind::Boolean(value),
            (digits, ScalarKind::Integer(radix)) => {
                Kind::Integer(i64::from_str_radix(&digits, radix.value()).ok())
            }
            (digits, ScalarKind::Float) => Kind::Float(digits.parse().ok()),
            (text, ScalarKind::DateTime) if text.parse::<toml::value::Datetime>().is_ok() => Kind::Datetime,
            (_, ScalarKind::DateTime) => return Err(Fault::Syntax(start)),
        })
    }

    #[cold]
    fn decode<T>(
        &mut self,
        decode: impl FnOnce(Raw<'a>, &mut Cow<'a, str>, &mut Option<ParseError>) -> T,
    ) -> Result<(Cow<'a, str>, T), Fault> {
        let fault = self.unexpected();
        let Some((length, encoding)) = lex(&self.text[self.read as usize..]) else { return Err(fault) };
        let raw =
            Raw::new_unchecked(self.take(length), encoding, toml_parser::Span::new_unchecked(0, length));
        let (mut text, mut error) = (Cow::Borrowed(""), None);
        let decoded = decode(raw, &mut text, &mut error);
        if error.is_none() { Ok((text, decoded)) } else { Err(fault) }
    }
}

/// How many bytes at the start of `text` pass the test.
#[inline]
fn run(text: &[u8], test: impl Fn(u8) -> bool) -> usize {
    text.iter().position(|&byte| !test(byte)).unwrap_or(text.len())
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
