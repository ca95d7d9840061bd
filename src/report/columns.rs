//! Long tables as JSON, column by column. A page for 100,000 flows would otherwise be mostly the same keys
//! and the same few words, over and over. `rowsOf` in the page's script makes rows of the columns again.

use std::hash::Hash;

use rustc_hash::FxHashMap;
use serde::Serialize;
use serde_json::{Value, json};

/// A list of the cells. If most of them repeat, it is instead an object with the distinct `values`, and
/// with each cell's index among them unless there is only one.
pub fn column<T: Serialize + Hash + Eq>(cells: impl Iterator<Item = T>) -> Value {
    let cells: Vec<_> = cells.collect();
    let (mut values, mut index_of) = (Vec::new(), FxHashMap::default());
    let index = |cell| {
        *index_of.entry(cell).or_insert_with(|| {
            values.push(cell);
            values.len() - 1
        })
    };
    let indices: Vec<_> = cells.iter().map(index).collect();
    match values.len() {
        1 => json!({ "values": values }),
        distinct if distinct <= cells.len() / 2 => json!({ "values": values, "indices": indices }),
        _ => json!(cells),
    }
}
