//! Draws a plan as an HTML page, SVG or DOT, and writes a Wireshark dissector for labels.
//!
//! Names come from the user and may contain anything, so each format escapes them, in one place.

mod columns;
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
use crate::policy::{Policy, SwitchPort};

pub struct Report<'a> {
    pub policy: &'a Policy,
    pub plan: &'a Plan,
    pub marks: Marks,
}

impl Report<'_> {
    /// A self-contained HTML page.
    pub fn html(&self) -> String {
        format!("{}\n", page::Page::new(self))
    }

    pub fn svg(&self) -> String {
        format!("{}\n", drawing::Picture::new(self))
    }

    pub fn dot(&self) -> String {
        dot::Dot(self).to_string()
    }

    /// The policy's file name without its directory, which the report should not reveal.
    fn title(&self) -> String {
        let name = self.policy.file.rsplit('/').next().unwrap_or_default();
        name.replace(|c| !crate::policy::is_text(c), "\u{fffd}")
    }
}

/// The ports that have several hosts, each once.
fn shared_ports(policy: &Policy) -> Vec<SwitchPort> {
    let hosts = policy.hosts.iter();
    hosts
        .filter(|&(id, host)| policy.hosts_at(host.at).get(1) == Some(&id))
        .map(|(_, host)| host.at)
        .collect()
}
