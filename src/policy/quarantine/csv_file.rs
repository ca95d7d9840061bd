//! Setting `quarantine` in a row of a CSV file.

use super::Splice;
use crate::policy::parse::csv_file::{Cell, Sheet};
use crate::policy::source::Source;
use crate::policy::spelling::node_name;

const KEY: &str = "quarantine";

/// The splices, last first, that put `value` in the node's `quarantine` cell. A file that lacks the column gets
/// it at the right. The other rows then end before that column, which is the same as an empty cell.
pub fn set(source: &Source, name: &str, value: Option<bool>) -> Option<Vec<Splice>> {
    let sheet = Sheet::new(source)?;
    let (header, separator) = (&sheet.header, char::from(sheet.header.separator).to_string());
    let names = header.position("name")?;
    let row = sheet.rows().find(|row| row.get(names).is_some_and(|cell| node_name(&cell.text) == name))?;
    let column = header.position(KEY).unwrap_or(header.cells.len());
    let fill = |row: &[Cell], text: &str| match row.get(column) {
        Some(cell) => Some((cell.span.clone(), text.to_owned())),
        None => row
            .last()
            .map(|last| (last.span.end..last.span.end, separator.repeat(column + 1 - row.len()) + text)),
    };
    let mut splices = vec![fill(&row, &value.map(|value| value.to_string()).unwrap_or_default())?];
    if header.position(KEY).is_none() {
        splices.push(fill(&header.cells, KEY)?);
    }
    Some(splices)
}
