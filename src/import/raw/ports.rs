//! The switch port at each end of each link.

use std::collections::HashSet;

use super::{Node, RawTopology};
use crate::generate::Topology;
use crate::import::ReadError;
use crate::policy::{Id, SwitchId, SwitchPort};

impl RawTopology {
    /// Assigns each link its switch ports: first those that the file gives, then the lowest free ones. Links
    /// that are dropped later take ports too, so that the rest are numbered as in the real network.
    /// Only hosts may share a port.
    pub(super) fn assign_ports(
        &mut self,
        topology: &mut Topology,
    ) -> Result<Vec<[Option<SwitchPort>; 2]>, ReadError> {
        let (mut ports, mut host_ports) = (vec![[None; 2]; self.links.len()], HashSet::new());
        for is_given in [true, false] {
            for (link, ports) in self.links.iter().zip(&mut ports) {
                for (end, at) in link.ends.iter().zip(ports).filter(|(end, _)| end.port.is_some() == is_given)
                {
                    let Node::Switch(index) = end.node else { continue };
                    let (switch, name) = (SwitchId::new(index), self.name(end.node));
                    let taken = match end.port {
                        Some(port) if link.host().is_some() && !host_ports.insert((switch, port)) => {
                            Ok(SwitchPort { switch, port })
                        }
                        Some(port) => topology
                            .take_port(switch, port)
                            .ok_or_else(|| format!("port `{name}:{port}` is used twice")),
                        None => topology.free_port(switch).map_err(|error| error.to_string()),
                    };
                    *at = Some(taken.map_err(|message| ReadError::new(link.span.clone(), message))?);
                }
            }
        }
        for (link, ports) in self.links.iter().zip(&ports) {
            if link.ends.iter().zip(ports).any(|(end, at)| end.port.is_none() && at.is_some()) {
                self.notes.add("chose ports, which must match the real cabling, for", self.link_name(link));
            }
        }
        Ok(ports)
    }
}
