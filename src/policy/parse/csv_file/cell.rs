//! One cell of a CSV file, and the value that it stands for.

use std::borrow::Cow;
use std::rc::Rc;

use super::columns::Shape;
use crate::policy::parse::value::{Items, Kind, List, Span, Value};

/// A spreadsheet writes its truth values in its own language.
const TRUE: [&str; 9] = ["true", "yes", "1", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"];
const FALSE: [&str; 7] = ["false", "no", "0", "falsch", "faux", "falso", "onwaar"];

#[derive(Clone)]
pub struct Cell<'a> {
    /// Without quotes and surrounding spaces.
    pub text: Cow<'a, str>,
    /// All that is written between the separators.
    pub span: Span,
    /// The offset of `text`, if it is written just so.
    text_start: Option<usize>,
}

pub fn row_span(cells: &[Cell]) -> Span {
    cells.first().zip(cells.last()).map_or(0..0, |(first, last)| first.span.start..last.span.end)
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')
}

fn separates_words(c: char) -> bool {
    is_blank(c) || matches!(c, ',' | ';')
}

impl<'a> Cell<'a> {
    pub(super) fn new(content: Cow<'a, str>, span: Span) -> Self {
        const NO_BREAK_SPACES: [char; 3] = ['\u{a0}', '\u{2007}', '\u{202f}'];
        match content {
            Cow::Borrowed(content) if content.is_ascii() || !content.contains(NO_BREAK_SPACES) => {
                let quote = usize::from(span.len() > content.len());
                let start = span.start + quote + content.len() - content.trim_start_matches(is_blank).len();
                Self { text: content.trim_matches(is_blank).into(), span, text_start: Some(start) }
            }
            _ => Self {
                text: content.trim_matches(is_blank).replace(NO_BREAK_SPACES, " ").into(),
                span,
                text_start: None,
            },
        }
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    /// The span of a part of the text, or of the whole cell if that is not known.
    fn span_of(&self, at: usize, length: usize) -> Span {
        self.text_start.map_or(self.span.clone(), |start| start + at..start + at + length)
    }

    pub fn text_span(&self) -> Span {
        self.span_of(0, self.text.len())
    }

    pub(super) fn into_value(self, shape: Shape) -> Value<'a> {
        let is_among = |words: &[&str]| words.iter().any(|word| self.text.eq_ignore_ascii_case(word));
        let span = self.text_span();
        let kind = match shape {
            Shape::Flag if is_among(&TRUE) => Kind::Boolean(true),
            Shape::Flag if is_among(&FALSE) => Kind::Boolean(false),
            Shape::Names | Shape::Addresses | Shape::Ports if self.text.contains(separates_words) => {
                Kind::List(Rc::new(self))
            }
            _ => Kind::String(self.text),
        };
        Value { span, kind }
    }
}

/// The words in a cell.
impl List for Cell<'_> {
    fn read(&self) -> Items<'_> {
        let mut at = 0;
        Box::new(std::iter::from_fn(move || {
            let start = at + self.text[at..].find(|c| !separates_words(c))?;
            at = self.text[start..].find(separates_words).map_or(self.text.len(), |length| start + length);
            let word = Cow::Borrowed(&self.text[start..at]);
            Some(Value { span: self.span_of(start, at - start), kind: Kind::String(word) })
        }))
    }

    fn phrase(&self) -> Option<&str> {
        Some(&self.text)
    }
}
