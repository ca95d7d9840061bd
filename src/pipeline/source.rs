//! The P4 source, rendered from its templates.

use askama::Template;

use super::tables::partition;
use super::wire::{LABEL_ETHERTYPE, MODES, PROBE_ETHERTYPE, PuntReason, SYN_BURST, mode_code};
use super::{ProgramParameters, Reason, Table, Variant};
use crate::rules::{Category, Port};

impl ProgramParameters {
    /// The P4 source.
    pub fn render(&self) -> String {
        let source = Source {
            parameters: self,
            stateful: self.variant == Variant::Stateful,
            modes: MODES.map(|(mode, name, meaning)| (name, mode_code(mode), meaning)),
            syn_burst: SYN_BURST.as_micros(),
            cpu_port: Port::CPU,
            label_ethertype: LABEL_ETHERTYPE,
            probe_ethertype: PROBE_ETHERTYPE,
            punt_reasons: PuntReason::ALL.map(|reason| (format!("{reason:?}").to_uppercase(), reason as u8)),
        };
        format!("{source}\n")
    }
}

#[derive(Template)]
#[template(path = "p4/mlsnet.p4", escape = "none")]
struct Source<'a> {
    parameters: &'a ProgramParameters,
    stateful: bool,
    modes: [(&'static str, u8, &'static str); MODES.len()],
    syn_burst: u128,
    cpu_port: Port,
    label_ethertype: u16,
    probe_ethertype: u16,
    punt_reasons: [(String, u8); PuntReason::ALL.len()],
}
