//! A traffic matrix as flows. Its demands join switches and a flow joins hosts, so every switch gets a host.

use std::collections::HashMap;

use super::{Demand, Node, RawTopology};
use crate::generate::{Flow, Topology};
use crate::import::ReadError;
use crate::policy::{Id, MAX_FLOWS, Rate, Role};

impl RawTopology {
    pub(super) fn add_flows(&mut self, topology: &mut Topology) -> Result<(), ReadError> {
        if self.demands.is_empty() {
            return Ok(());
        }
        if self.demands.len() > MAX_FLOWS {
            return Err(ReadError::new(
                0..0,
                format!("there are more demands than the limit of {MAX_FLOWS}"),
            ));
        }
        let in_file = topology.hosts.len();
        topology.add_hosts().map_err(|error| ReadError::new(0..0, error.to_string()))?;
        let mut first_host = HashMap::new();
        for (id, host) in topology.hosts.iter() {
            first_host.entry(host.at.switch.index()).or_insert(id);
            if id.index() >= in_file {
                self.notes.add("added a host for the demands of", &topology.switches[host.at.switch].name);
            }
        }
        for &Demand { ends, rate } in &self.demands {
            let what = match ends.map(|switch| first_host[&switch]) {
                [from, to] if from == to => "left out demands from a node to itself",
                _ if rate == Rate(0) => "left out demands of zero",
                [subject, object] => {
                    topology.flows.push(Flow { subject, object, role: Role::Receiver, demand: rate });
                    continue;
                }
            };
            self.notes.add(what, ends.map(|switch| self.name(Node::Switch(switch))).join(" - "));
        }
        Ok(())
    }
}
