//! Errors and warnings that point at a line of the policy.

use std::fmt::{self, Display};
use std::ops::Range;
use std::sync::Arc;

use miette::{Diagnostic, LabeledSpan, NamedSource, Severity, SourceCode};

use super::Line;
use crate::files::Text;

/// More problems than this are counted but not drawn.
const MOST_SHOWN: usize = 100;
/// A longer line is cited by number instead of being quoted.
const LONGEST_QUOTED: usize = 2000;

/// A policy's text, indexed by line.
#[derive(Debug)]
pub(super) struct Source {
    named: NamedSource<String>,
    line_starts: Vec<usize>,
}

impl Source {
    pub fn new(name: &str, text: &str) -> Self {
        let line_starts = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Self { named: NamedSource::new(name, without_controls(text)), line_starts }
    }

    pub fn line(&self, offset: usize) -> Line {
        self.line_starts.partition_point(|&start| start <= offset) as Line
    }

    pub fn text(&self, span: &Range<usize>) -> &str {
        self.named.inner().get(span.clone()).unwrap_or_default()
    }

    pub fn line_text(&self, line: Line) -> &str {
        self.named.inner()[self.line_starts[line as usize - 1]..].lines().next().unwrap_or_default()
    }

    pub fn line_span(&self, line: Line) -> Range<usize> {
        let start = self.line_starts[line as usize - 1];
        start..start + self.line_text(line).len()
    }

    /// Whether the line and the two beside it, which are shown too, are short enough to quote.
    fn is_quotable(&self, line: Line) -> bool {
        let start = |line: usize| self.line_starts.get(line).copied().unwrap_or(self.named.inner().len());
        start(line as usize + 1) - start((line as usize).saturating_sub(2)) <= LONGEST_QUOTED
    }
}

#[derive(Debug, Clone, serde::Serialize)]
pub struct Problem {
    pub message: String,
    pub line: Line,
    /// The text that is underlined.
    pub text: String,
    pub help: Option<String>,
    #[serde(skip)]
    is_error: bool,
    #[serde(skip)]
    span: Range<usize>,
    #[serde(skip)]
    source: Arc<Source>,
}

impl Problem {
    pub(super) fn new(source: &Arc<Source>, span: Range<usize>, message: String, is_error: bool) -> Self {
        let first_line = source.text(&span).lines().next().unwrap_or_default();
        let span = span.start..span.start + first_line.len();
        let (line, text) = (source.line(span.start), abridge(first_line));
        Self { message: abridge(&message), line, text, help: None, is_error, span, source: source.clone() }
    }

    /// An error in a file other than a policy, such as a topology that is being imported.
    pub(crate) fn in_file(text: &Text, span: Range<usize>, message: String, help: Option<String>) -> Self {
        let source = Arc::new(Source::new(&text.name, &text.content));
        Self { help: help.as_deref().map(abridge), ..Self::new(&source, span, message, true) }
    }

    pub(super) fn help(&mut self, help: impl Into<String>) {
        self.help = Some(abridge(&help.into()));
    }
}

/// Replaces control characters, which a terminal would act on, with without_controls ones of the same byte length.
fn without_controls(text: &str) -> String {
    let is_suspect = |byte: u8| matches!(byte, 0..=8 | 11 | 12 | 14..=31 | 0x7f | 0xc2);
    if !text.bytes().fold(false, |found, byte| found | is_suspect(byte)) {
        return text.to_owned();
    }
    let replace = |c: char| match c {
        _ if !c.is_control() || matches!(c, '\t' | '\n' | '\r') => c,
        _ if c.is_ascii() => '?',
        _ => '¿',
    };
    text.chars().map(replace).collect()
}

/// Shortens the user's input and replaces its control characters, so that it is safe to print.
fn abridge(text: &str) -> String {
    let mut shown: String =
        text.chars().take(400).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
    if text.chars().nth(400).is_some() {
        shown.push('…');
    }
    shown
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.source.is_quotable(self.line) {
            write!(f, "{}:{}: ", self.source.named.name(), self.line)?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Problem {}

impl Diagnostic for Problem {
    fn severity(&self) -> Option<Severity> {
        Some(if self.is_error { Severity::Error } else { Severity::Warning })
    }

    fn help(&self) -> Option<Box<dyn Display + '_>> {
        Some(Box::new(self.help.as_ref()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&self.source.named)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let underline = std::iter::once(LabeledSpan::underline(self.span.clone()));
        self.source.is_quotable(self.line).then(|| Box::new(underline) as _)
    }
}

/// All the errors, or all the warnings, of one file, in order of their lines.
#[derive(Debug, Clone, Default, serde::Serialize)]
pub struct Problems(pub Vec<Problem>);

impl Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(first) = self.0.first() else { return f.write_str("no problems") };
        let (count, kind) = (self.0.len(), if first.is_error { "error" } else { "warning" });
        write!(f, "`{}` has {count} {kind}{}", first.source.named.name(), if count == 1 { "" } else { "s" })?;
        if count > MOST_SHOWN {
            write!(f, "; these are the first {MOST_SHOWN}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Problems {}

impl Diagnostic for Problems {
    fn severity(&self) -> Option<Severity> {
        self.0.first()?.severity()
    }

    fn related(&self) -> Option<Box<dyn Iterator<Item = &dyn Diagnostic> + '_>> {
        Some(Box::new(self.0.iter().take(MOST_SHOWN).map(|problem| problem as _)))
    }
}
