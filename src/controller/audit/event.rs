//! The events of the audit log, and what the terminal shows of them.

use std::net::{IpAddr, Ipv4Addr};

use serde::Serialize;

use crate::diff::Access;
use crate::policy::{Line, Port};

#[derive(Debug, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Event {
    Primary,
    Standby {
        reason: String,
        #[serde(skip)]
        help: Option<&'static str>,
    },
    Stopped,
    Reload {
        flows: usize,
        gained: Vec<Access>,
        revoked: Vec<Access>,
    },
    /// The update that follows may cut the open connections of these flows.
    Cuts {
        flows: Vec<String>,
    },
    ProgramLoaded {
        switch: String,
    },
    /// This many lines could not be written before this one.
    LinesLost {
        lines: u64,
    },
    ReloadFailed {
        errors: Vec<String>,
    },
    Admitted {
        #[serde(flatten)]
        pair: Pair,
        path: Vec<String>,
    },
    Rerouted {
        #[serde(flatten)]
        pair: Pair,
        was: Vec<String>,
        path: Vec<String>,
    },
    Conflict {
        #[serde(flatten)]
        pair: Pair,
        switch: String,
        gap: u8,
    },
    Deferred {
        #[serde(flatten)]
        pair: Pair,
        reason: String,
    },
    Unrouted {
        #[serde(flatten)]
        pair: Pair,
        reason: String,
    },
    Expired(Pair),
    Denied(Denied),
    /// A host was given its address by DHCP. Renewals within a minute are not logged again.
    Leased {
        host: String,
        ip: Ipv4Addr,
    },
    /// Small probes cross the link, and those as large as a full-size labelled frame do not.
    MtuTooSmall {
        link: String,
        needs: usize,
    },
    MtuRestored {
        link: String,
    },
    LinkDown {
        link: String,
        reason: String,
    },
    LinkUp {
        link: String,
    },
    Miscabled {
        link: String,
        reason: String,
    },
    SwitchDown {
        switch: String,
        address: String,
        reason: String,
        #[serde(skip)]
        help: Option<&'static str>,
    },
    NoCpuPort {
        switch: String,
    },
    SwitchUp {
        switch: String,
        blank: bool,
    },
    Drift {
        switch: String,
    },
    Error {
        message: String,
    },
}

#[derive(Debug, Serialize)]
pub struct Pair {
    /// The name of the first flow between the two hosts.
    pub flow: String,
    pub subject: String,
    pub object: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
pub struct Denied {
    pub switch: String,
    pub port: Port,
    pub from: Option<String>,
    pub to: Option<String>,
    /// The packet's destination, if that is not the first address of the host `to`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to_address: Option<IpAddr>,
    pub packet: Option<String>,
    pub rule: &'static str,
    pub reason: String,
    pub line: Option<Line>,
    /// The included file that has that line, unless the policy's own file does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
}

impl Event {
    /// The message to show on the terminal for this event, if it needs one.
    pub(super) fn notice(&self) -> Option<String> {
        let advice = |help: &Option<&str>| help.map(|help| format!("\n  help: {help}")).unwrap_or_default();
        Some(match self {
            Self::Primary => "in charge of the switches".to_owned(),
            Self::Standby { reason, help } => format!("standing by: {reason}{}", advice(help)),
            Self::Reload { .. } => "the policy is reloaded".to_owned(),
            Self::Cuts { flows } => {
                format!("the update may cut the open connections of {}", flows.join(", "))
            }
            Self::ProgramLoaded { switch } => format!("switch `{switch}` is given a new program"),
            Self::ReloadFailed { errors } => format!(
                "the policy file cannot be used, so the running policy stays:\n  {}",
                errors.join("\n  ")
            ),
            Self::LinkDown { link, reason } => format!("link {link} is down: {reason}"),
            Self::NoCpuPort { switch } => format!(
                "switch `{switch}` exchanges no packets with the controller: start it with `--cpu-port {}`",
                Port::CPU
            ),
            Self::MtuTooSmall { link, needs } => format!(
                "link {link} loses full-size packets: with their label, they need an MTU of {needs} at both ends"
            ),
            Self::MtuRestored { link } => format!("link {link} carries full-size packets again"),
            Self::LinkUp { link } => format!("link {link} is back"),
            Self::Miscabled { link, reason } => format!("link {link} is shut: {reason}"),
            Self::SwitchDown { switch, address, reason, help } => {
                format!("switch `{switch}` at {address}: {reason}{}", advice(help))
            }
            Self::SwitchUp { switch, .. } => format!("switch `{switch}` is back"),
            Self::Drift { switch } => {
                format!("switch `{switch}` was changed by something else, and is being repaired")
            }
            Self::Error { message } => message.clone(),
            _ => return None,
        })
    }
}
