//! Errors and warnings that point at a line of the policy.

use std::fmt::{self, Display};
use std::sync::{Arc, OnceLock};

use miette::{
    Diagnostic, LabeledSpan, MietteError, MietteSpanContents, Severity, SourceCode, SourceSpan, SpanContents,
};

use super::Place;
use super::place::Format;
use super::source::{Source, Span, count_breaks};
use crate::files::Text;

/// More problems than this are counted but not drawn.
const MOST_SHOWN: usize = 100;

#[derive(Debug, Clone, serde::Serialize)]
pub struct Problem {
    pub message: String,
    /// The included file that it is in, or `None` for the policy's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// In a CSV file, the row.
    pub line: u32,
    /// The text that is underlined.
    pub text: String,
    pub help: Option<String>,
    /// More than 1 for the last of a long list, which stands for all those that are left out.
    #[serde(skip)]
    pub(super) count: usize,
    #[serde(skip)]
    is_error: bool,
    #[serde(skip)]
    span: Span,
    #[serde(skip)]
    source: Arc<Source>,
    /// Made when the problem is first drawn.
    #[serde(skip)]
    excerpt: OnceLock<Option<Box<Excerpt>>>,
}

impl Problem {
    pub(super) fn new(source: &Arc<Source>, span: Span, message: &str, is_error: bool) -> Self {
        let span = span.start..span.end.min(source.line_span(span.start).end).max(span.start);
        let Place { file, line } = source.place(span.start);
        Self {
            message: abridge(message),
            file,
            line,
            text: abridge(&without_controls(source.slice(&span))),
            help: None,
            count: 1,
            is_error,
            span,
            source: source.clone(),
            excerpt: OnceLock::new(),
        }
    }

    /// An error in a file other than a policy, such as a topology that is being imported.
    pub(crate) fn in_file(text: &Text, span: Span, message: String, help: Option<String>) -> Self {
        let source = Arc::new(Source::alone(text.clone()));
        Self { help: help.as_deref().map(abridge), ..Self::new(&source, span, &message, true) }
    }

    pub(super) fn help(&mut self, help: impl Into<String>) {
        self.help = Some(abridge(&help.into()));
    }

    pub fn place(&self) -> Place {
        Place { file: self.file.clone(), line: self.line }
    }

    /// Orders problems by file, and then by line.
    pub(super) fn position(&self) -> (usize, u32) {
        (self.source.start, self.line)
    }

    fn excerpt(&self) -> Option<&Excerpt> {
        self.excerpt.get_or_init(|| Excerpt::new(self).map(Box::new)).as_deref()
    }
}

/// The lines that are drawn for a problem. Given the whole file, miette would scan it for each problem.
#[derive(Debug, Clone)]
struct Excerpt {
    name: String,
    text: String,
    /// How many lines of the file come before these.
    lines_before: usize,
    underlined: Span,
}

impl Excerpt {
    fn new(Problem { source, span, line, .. }: &Problem) -> Option<Self> {
        let shown = source.surroundings(span.start)?;
        let lines_above = count_breaks(source.slice(&(shown.start..span.start)).as_bytes());
        Some(Self {
            name: source.text.name.clone(),
            text: without_controls(source.slice(&shown)),
            lines_before: line.saturating_sub(1 + lines_above) as usize,
            underlined: span.start - shown.start..span.end - shown.start,
        })
    }
}

impl SourceCode for Excerpt {
    fn read_span<'a>(
        &'a self,
        span: &SourceSpan,
        before: usize,
        after: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let read = self.text.read_span(span, before, after)?;
        Ok(Box::new(MietteSpanContents::new_named(
            self.name.clone(),
            read.data(),
            *read.span(),
            self.lines_before + read.line(),
            read.column(),
            read.line_count(),
        )))
    }
}

/// Replaces control characters, which a terminal would act on, with harmless ones of the same byte length.
fn without_controls(text: &str) -> String {
    let replace = |c: char| match c {
        _ if !c.is_control() || matches!(c, '\t' | '\n' | '\r') => c,
        _ if c.is_ascii() => '?',
        _ => '¿',
    };
    text.chars().map(replace).collect()
}

/// Shortens the user's input and replaces its control characters, so that it is safe to print.
pub(super) fn abridge(text: &str) -> String {
    let mut shown: String =
        text.chars().take(400).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
    if text.chars().nth(400).is_some() {
        shown.push('…');
    }
    shown
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.source.format == Format::Csv {
            write!(f, "{}: ", self.place())?;
        } else if self.excerpt().is_none() {
            write!(f, "{}:{}: ", self.source.text.name, self.line)?;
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
        Some(self.excerpt()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(std::iter::once(LabeledSpan::underline(self.excerpt()?.underlined.clone()))))
    }
}

/// All the errors, or all the warnings, of one policy, in order of their files and lines.
#[derive(Debug, Clone, Default, serde::Serialize)]
pub struct Problems(pub Vec<Problem>);

impl Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(first) = self.0.first() else { return f.write_str("no problems") };
        match self.0.chunk_by(|a, b| a.file == b.file).count() {
            1 => write!(f, "`{}` has", first.source.text.name)?,
            files => write!(f, "{files} files of the policy have")?,
        }
        let count: usize = self.0.iter().map(|problem| problem.count).sum();
        let kind = if first.is_error { "error" } else { "warning" };
        write!(f, " {count} {kind}{}", if count == 1 { "" } else { "s" })?;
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
