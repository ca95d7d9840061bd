//! The actions of the program. This list ties each one's type to its name in the P4 and to its table's key.

use super::{ActionRecord, Record, tables};

macro_rules! actions {
    ($($module:ident::$action:ident $name:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum ActionKind {
            $($action,)*
        }

        impl ActionKind {
            /// Its name within its table's control.
            pub fn name(self) -> &'static str {
                match self { $(Self::$action => $name,)* }
            }

            pub fn params(self) -> &'static [&'static str] {
                match self { $(Self::$action => tables::$module::$action::FIELDS,)* }
            }
        }

        $(impl ActionRecord for tables::$module::$action {
            const KIND: ActionKind = ActionKind::$action;
            type Match = tables::$module::Match;
        })*
    };
}

actions! {
    admit::AskController "ask_controller",
    admit::PushLabel "push_label",
    arp::Answer "answer",
    attachment::Host "host",
    attachment::Link "link",
    attachment::Shared "shared",
    block::BlockAt "block_at",
    category::FallsIn "falls_in",
    clearance::Cleared "cleared",
    deliver::HandOver "hand_over",
    dhcp::Serve "serve",
    forward::PassOn "pass_on",
    identity::SendProbe "send_probe",
    limit::MeterAt "meter_at",
    neighbour::Advertise "advertise",
    owner::OwnedBy "owned_by",
    partition::PartitionAt "partition_at",
    report::ToController "to_controller",
    rules::PermitSources "permit",
    station::Bind "bind",
    terms::PermitMode "permit",
    unsolicited::PermitDestinations "permit",
    waiver::Waive "waive",
}
