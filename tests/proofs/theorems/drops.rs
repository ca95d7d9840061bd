//! The program fails closed.

use crate::bits::{all, any};
use crate::claim::Claim;
use crate::encoding::Switch;
use crate::packet::CPU_PORT;

super::theorems! {
    Plain empty_tables_send_nothing {
        needs_state: false,
        assumes: [],
        fault: ["colour = V1MODEL_METER_COLOR_RED;", "colour = V1MODEL_METER_COLOR_GREEN;"],
    }
    Plain a_refusal_is_final {
        needs_state: false,
        assumes: [],
        fault: ["meta.reason == Reason.NONE && meta.to.port != NO_PORT", "meta.to.port != NO_PORT"],
    }
    Plain no_byte_after_the_packet_leaves {
        needs_state: false,
        assumes: [],
        fault: ["if (hdr.vlan.isValid())  { bytes", "if (meta.lookup.vlan != NO_VLAN) { bytes"],
    }
}

fn empty_tables_send_nothing(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    Claim {
        given: vec![all(switch.entries().iter().map(|entry| !entry.exists()))],
        then: vec![("nothing goes out, not even to the controller", !run.is_sent())],
        runs: vec![run],
    }
}

fn a_refusal_is_final(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    // p4c numbers the fields of the metadata.
    let mut fields = switch.code.layout.headers.iter().flat_map(|header| &header.fields);
    let (_, reason) = fields.find(|(name, _)| name.starts_with("metadata_t._reason")).unwrap();
    let reasons = run.assignments.iter().filter(|&&(_, field, _)| field == reason.at);
    let was_refused = any(reasons.map(|&(happens, _, reason)| happens & !reason.is(0)));
    let errors = ["parser_error", "checksum_error"]
        .map(|it| !run.arrived.get(&format!("standard_metadata.{it}")).is(0));
    Claim {
        given: vec![was_refused | any(errors), run.is_sent()],
        then: vec![(
            "it goes only to the controller",
            run.leaving.has("packet_in") & run.out_port().is(CPU_PORT),
        )],
        runs: vec![run],
    }
}

fn no_byte_after_the_packet_leaves(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let unread_bytes = run.out_length() - run.leaving.bytes();
    Claim {
        given: vec![run.leaves(), !run.leaving.has("probe")],
        then: vec![
            ("the frame ends where its packet does", run.out_length().is(run.leaving.packet_end())),
            ("its headers are whole", run.leaving.bytes().is_at_most(run.out_length())),
            (
                "the rest lay within the packet that came",
                (run.parsed + unread_bytes).is_at_most(run.arrived.packet_end()),
            ),
        ],
        runs: vec![run],
    }
}
