//! The top tables of all the policy's files, seen as one.

use super::reader::{Fields, Reader};
use super::value::{Key, Table, Value};
use crate::policy::keys;

/// The policy's own file comes first, and each file comes before those that it includes.
pub struct Document<'a>(pub Vec<Table<'a>>);

impl<'a> Document<'a> {
    /// Reports the keys that are unknown, and the settings that two files have.
    pub fn check(&self, reader: &mut Reader) {
        for file in &self.0 {
            Fields::new(reader, file, 0..0, "a policy", &keys::POLICY);
        }
        for setting in keys::POLICY.keys().filter(|key| key.is_in_one_file).map(|key| key.name) {
            let mut spans = self.0.iter().filter_map(|file| file.entry(setting)).map(|(key, _)| &key.span);
            let Some(first) = spans.next() else { continue };
            for again in spans {
                let help = format!("it is first defined on {}", reader.cite(first, again));
                reader.error(again.clone(), format!("`{setting}` is defined twice")).help(help);
            }
        }
    }

    /// A section of the policy's own file.
    pub fn own(&self, section: &str) -> Option<&Value<'a>> {
        self.0.first()?.get(section)
    }

    /// A section as each file has it.
    pub fn all(&self, section: &'static str) -> impl Iterator<Item = &Value<'a>> {
        self.0.iter().filter_map(move |file| file.get(section))
    }

    /// A setting, from whichever file has it.
    pub fn get(&self, section: &'static str) -> Option<&Value<'a>> {
        self.all(section).next()
    }

    /// The entries of a section such as `[hosts]`, from all the files.
    pub fn named(&self, reader: &mut Reader, section: &'static str) -> Vec<&(Key<'_>, Value<'_>)> {
        self.all(section).filter_map(|value| reader.table(value)).flat_map(Table::entries).collect()
    }

    /// Visits the items of a section such as `[[flows]]`, from all the files, until `visit` returns false
    /// or there are too many errors to go on.
    pub fn each(
        &self,
        reader: &mut Reader,
        section: &'static str,
        mut visit: impl FnMut(&mut Reader, &Value) -> bool,
    ) {
        for list in self.all(section) {
            if !list.is_list() {
                reader.expected::<()>(list, &format!("`[[{section}]]` tables"));
            } else if !list.items().all(|item| visit(reader, &item) && !reader.has_given_up()) {
                return;
            }
        }
    }
}
