//! The flows that a policy exempts from "no read up, no write down".

use std::fmt;

use serde::Serialize;

use super::{BackChannel, Flow, Place, Policy};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ExceptionKind {
    /// `back_channel = "open"` between unequal labels.
    WriteDown,
    Declassify,
}

#[derive(Debug, Clone, Serialize)]
pub struct Exception {
    pub kind: ExceptionKind,
    pub flow: String,
    /// The host whose information is exposed, and the other host of the flow.
    pub from: String,
    pub to: String,
    pub message: String,
    #[serde(flatten)]
    pub place: Place,
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exception on {}: {}", self.place, self.message)
    }
}

impl Policy {
    /// The exceptions of every flow that access control permits, in the order of the file.
    pub fn exceptions(&self) -> Vec<Exception> {
        self.each_exception().collect()
    }

    /// The same, one at a time. A glob can yield millions.
    pub fn each_exception(&self) -> impl Iterator<Item = Exception> + Clone {
        let permitted = self.flows.values().filter(|flow| flow.pair.is_some());
        permitted.flat_map(|flow| [self.write_down(flow), self.declassification(flow)]).flatten()
    }

    fn write_down(&self, flow: &Flow) -> Option<Exception> {
        let (spec, low, high) =
            (&self.specs[flow.spec], &self.hosts[flow.origin()], &self.hosts[flow.recipient()]);
        (spec.back_channel == BackChannel::Open && low.label != high.label).then(|| {
            let (name, lattice) = (self.flow_name(flow).into_owned(), &self.lattice);
            let gap = if low.label.level == high.label.level {
                format!("which lacks {}", lattice.list(&high.label.categories.without(&low.label.categories)))
            } else {
                format!(
                    "from {} to {}",
                    lattice.level_name(high.label.level),
                    lattice.level_name(low.label.level)
                )
            };
            let (from, to) = (high.name.clone(), low.name.clone());
            let message =
                format!("the open back channel of flow `{name}` lets `{from}` write down to `{to}`, {gap}");
            Exception {
                kind: ExceptionKind::WriteDown,
                flow: name,
                from,
                to,
                message,
                place: self.place(spec.line),
            }
        })
    }

    fn declassification(&self, flow: &Flow) -> Option<Exception> {
        let spec = &self.specs[flow.spec];
        let (declassify, name) = (spec.declassify.as_ref()?, self.flow_name(flow).into_owned());
        let [from, to] = [flow.origin(), flow.recipient()].map(|host| self.hosts[host].name.clone());
        let message = format!(
            "`declassify` on flow `{name}` lets {} switches carry {} packets between `{from}` and `{to}`: {}",
            self.lattice.level_name(declassify.to),
            self.lattice.level_name(self.flow_label(flow).level),
            declassify.reason.replace(|c| !super::is_text(c), " "),
        );
        Some(Exception {
            kind: ExceptionKind::Declassify,
            flow: name,
            from,
            to,
            message,
            place: self.place(spec.line),
        })
    }
}
