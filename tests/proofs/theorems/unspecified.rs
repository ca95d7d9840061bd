//! What P4 leaves unspecified has no effect. Every other theorem may therefore take it to be as on BMv2.

use std::collections::HashMap;

use crate::bits::{Bits, Head, all};
use crate::claim::Claim;
use crate::encoding::Switch;

super::theorems! {
    Plain nothing_unspecified_has_any_effect {
        needs_state: false,
        assumes: [],
        fault: ["hdr.vlan = { 0, meta.to.vlan,", "hdr.vlan = { hdr.probe.sender[3:0], meta.to.vlan,"],
    }
}

/// For each part of these terms, a condition under which no unspecified value can change it.
fn settled(switch: &Switch, terms: &[Bits]) -> HashMap<Bits, Bits> {
    let mut is_settled = HashMap::<Bits, Bits>::new();
    for term in Bits::parts(terms) {
        let node = term.node();
        let operands = || node.operands.iter().map(|operand| is_settled[operand]);
        let is_decided_by = |decisive: u128| {
            node.operands
                .iter()
                .fold(all(operands()), |so_far, operand| so_far | is_settled[operand] & operand.is(decisive))
        };
        let condition = match (&node.head, &node.operands[..]) {
            _ if switch.is_unspecified(term) => false.into(),
            (Head::Choice, [test, yes, no]) => {
                is_settled[test] & test.choose(is_settled[yes], is_settled[no])
            }
            (Head::Operator(name), _) if name == "bvand" && node.width == 1 => is_decided_by(0),
            (Head::Operator(name), _) if name == "bvor" && node.width == 1 => is_decided_by(1),
            _ => all(operands()),
        };
        is_settled.insert(term, condition);
    }
    is_settled
}

fn nothing_unspecified_has_any_effect(switch: &Switch) -> Claim<'_> {
    switch.forget_bmv2();
    let run = switch.any_run();
    let settled = settled(
        switch,
        &[run.observed(), run.counts.iter().flat_map(|it| [it.happens, it.index]).collect()].concat(),
    );
    let if_so = |condition: Bits, terms: &[Bits]| {
        settled[&condition] & condition.implies(all(terms.iter().map(|it| settled[it])))
    };

    let headers =
        all(run.leaving.on_the_wire().into_iter().map(|(is_there, bytes)| if_so(is_there, &[bytes])));
    let frame = if_so(run.is_sent(), &[run.out_port(), run.out_length(), run.parsed])
        & run.is_sent().implies(headers);
    let changes = [&run.writes, &run.meters, &run.direct_meters, &run.counts].into_iter().flatten();
    let state = all(changes.map(|change| if_so(change.happens, &[change.index, change.value])));
    Claim {
        given: Vec::new(),
        then: vec![
            ("the frame that goes out is settled", frame),
            ("the registers, meters and counters are settled", state),
        ],
        runs: vec![run],
    }
}
