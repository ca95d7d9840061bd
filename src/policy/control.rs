//! The flows that have a `control` back channel, as the compiler and the controller see them.

use super::{BackChannel, Flow, Line, Policy, Protocol};

impl Policy {
    /// The line of the first flow whose `control` back channel passes the higher host's own headers,
    /// because the file is of version 1 and does not mention `stateful`.
    pub fn unguarded_back_channel(&self) -> Option<Line> {
        if self.stateful || !self.stateful_by_default {
            return None;
        }
        self.flows.values().find(|flow| self.has_control_channel(flow)).map(|flow| self.specs[flow.spec].line)
    }

    /// Whether the flow is permitted, carries TCP one way, and has `control` the other way.
    pub fn has_control_channel(&self, flow: &Flow) -> bool {
        let is_tcp = |category| self.lattice.traffic.categories(Protocol::TCP).contains(category);
        flow.pair.is_some()
            && !flow.gives(flow.recipient())
            && self.specs[flow.spec].back_channel == BackChannel::Control
            && self.flow_categories(flow).iter().any(is_tcp)
    }
}
