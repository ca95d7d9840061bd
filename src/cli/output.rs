//! Results go to standard output and everything else to standard error. A closed pipe is not an
//! error: the command still exits with the status that it would otherwise have had.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};

use miette::{Diagnostic, GraphicalReportHandler, GraphicalTheme};

use super::{Exit, Failure};

/// Writes a result.
pub fn with(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::message(Exit::Failed, format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

pub fn line(text: impl Display) -> Result<(), Failure> {
    with(|out| writeln!(out, "{text}"))
}

pub fn lines(out: &mut dyn Write, items: impl IntoIterator<Item = impl Display>) -> io::Result<()> {
    items.into_iter().try_for_each(|item| writeln!(out, "{item}"))
}

pub fn json(value: &impl serde::Serialize) -> Result<(), Failure> {
    with(|out| {
        serde_json::to_writer_pretty(&mut *out, value)?;
        writeln!(out)
    })
}

/// A table with aligned columns and no borders.
pub fn table(header: impl IntoIterator<Item = impl ToString>) -> comfy_table::Table {
    let mut table = comfy_table::Table::new();
    table.load_preset(comfy_table::presets::NOTHING).set_header(header);
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table
}

/// For example `1 switch` or `2 switches`.
pub fn count(number: usize, noun: &str) -> String {
    match noun.strip_suffix('y') {
        _ if number == 1 => format!("1 {noun}"),
        Some(stem) => format!("{number} {stem}ies"),
        None => format!("{number} {noun}{}", if noun.ends_with("ch") { "es" } else { "s" }),
    }
}

/// Progress, or a log line.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn diagnostic(problem: &dyn Diagnostic) {
    let colour =
        io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let theme = if colour { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
    let mut text = String::new();
    let _ =
        GraphicalReportHandler::new_themed(theme).with_wrap_lines(false).render_report(&mut text, problem);
    note(text.trim_end());
}

/// Sends mlsnet's own `tracing` events to standard error, and not those of its libraries.
pub fn start_logging(level: tracing::Level) {
    use tracing_subscriber::prelude::*;

    let ours = tracing_subscriber::filter::Targets::new().with_target("mlsnet", level);
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
    let _ = tracing_subscriber::registry().with(lines).with(ours).try_init();
}
