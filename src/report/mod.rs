//! Things to look at: the plan as a page or a drawing, and labels in Wireshark.
//!
//! A name is the user's text, whatever it holds. Each format escapes it in one place.

mod dissector;
mod dot;
mod drawing;
mod layout;
mod marks;
mod page;
mod palette;

pub use dissector::dissector;
pub use marks::Marks;

use crate::plan::Plan;
use crate::policy::Policy;

pub struct Report<'a> {
    pub policy: &'a Policy,
    pub plan: &'a Plan,
    pub marks: Marks,
}

impl Report<'_> {
    /// One page that loads nothing else.
    pub fn html(&self) -> String {
        format!("{}\n", page::Page::new(self))
    }

    pub fn svg(&self) -> String {
        format!("{}\n", drawing::Picture::new(self))
    }

    pub fn dot(&self) -> String {
        dot::Dot(self).to_string()
    }

    /// The policy's file without its folders, which are no business of whoever gets the report.
    fn title(&self) -> String {
        let name = self.policy.file.rsplit('/').next().unwrap_or_default();
        name.replace(|c| !crate::policy::is_text(c), "\u{fffd}")
    }
}
