//! No host touches another's state.

use mlsnet::unstable::pipeline::Table;
use mlsnet::unstable::pipeline::tables::partition::BUCKETS;
use mlsnet::unstable::pipeline::wire::{BUCKET_REGISTERS, CELLS, PARTITION_REGISTERS};

use crate::bits::{Bits, all};
use crate::cell::{Cell, Update};
use crate::claim::Claim;
use crate::encoding::{Access, Entry, Run, Switch};
use crate::packet::Party;

super::theorems! {
    Plain a_packet_touches_only_its_subjects_partition {
        needs_state: true,
        assumes: [HostsHaveIds, PartitionTablesAgree, PartitionsFitTheRegisters],
        fault: ["(position & search.partition.mask)", "(position & (search.partition.mask << 1))"],
    }
    Plain a_packet_uses_only_its_segments_block {
        needs_state: false,
        assumes: [HostsHaveIds],
        fault: ["if (has_block) {\n            report.apply();", "if (true) {\n            report.apply();"],
    }
}

/// Whether a cell of one of the registers that partitions share out is in this one. `None` for another register.
fn is_within(run: &Run, partition: &Entry, access: &Access) -> Option<Bits> {
    let (name, index) = (run.switch.code.registers[access.array].name.as_str(), access.index);
    let is_within = if name == CELLS {
        (index - partition.get("first_cell")).is_at_most(partition.get("mask"))
    } else if BUCKET_REGISTERS.contains(&name) {
        (index - partition.get("number") * BUCKETS as u128).is_below(BUCKETS as u128)
    } else {
        PARTITION_REGISTERS.contains(&name).then(|| index.is(partition.get("number")))?
    };
    Some(partition.exists() & is_within)
}

fn a_packet_touches_only_its_subjects_partition(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let update = run.update();
    let Update { old, new, now, .. } = update;
    let accesses = || run.reads.iter().chain(&run.writes);
    let may_be_subject =
        [(Table::SubjectTerms, run.source_owner()), (Table::ObjectTerms, run.destination_owner())];
    let is_a_subjects = |access: &Access| {
        let [senders, receivers] = may_be_subject.map(|(terms, host)| {
            let (is_applied, terms) = run.lookup(terms);
            Some(
                is_applied
                    & terms.exists()
                    & is_within(&run, &switch.entry(Table::SenderPartition, &[host]), access)?,
            )
        });
        Some(access.happens.implies(senders? | receivers?))
    };
    let is_its_subjects =
        |write: &Access| Some(write.happens.implies(is_within(&run, &update.partition, write)?));
    let kept = [CELLS].into_iter().chain(BUCKET_REGISTERS).flat_map(|name| run.writes_to(name));
    let is_live = old.get("stamp").is(update.partition.get("stamp")) & now.is_below(old.get("expires"));
    let is_established = is_live & now.is_below(old.get("pinned_until"));
    let cells_read = run.reads.iter().filter(|read| read.array == switch.register(CELLS));
    Claim {
        given: vec![all(cells_read.map(|read| Cell(read.value).is_well_formed())), run.has_two_addresses()],
        then: vec![
            (
                "it looks only where a host that may be its subject has its partition",
                all(accesses().filter_map(is_a_subjects)),
            ),
            (
                "it changes only the partition of its conversation's subject",
                all(kept.filter_map(is_its_subjects)),
            ),
            (
                "it replaces no established conversation",
                (update.happens & is_established).implies(old.is_same_conversation(new)),
            ),
            ("what it writes is well formed", update.happens.implies(new.is_well_formed())),
            (
                "no index lies beyond its register",
                all(accesses().map(|access| run.is_within_its_register(access))),
            ),
        ],
        runs: vec![run],
    }
}

fn a_packet_uses_only_its_segments_block(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let is_block_of = |Party { port, vlan, host }, table, block: Bits| {
        let lent = switch.entry(table, &[host]);
        vlan.is(0).choose(block.is(port), lent.exists() & block.is(lent.get("block")))
    };
    // A frame with a wrong tag or MAC counts against the one host of its port, or else against the port.
    let attached = switch.entry(Table::Attachment, &[run.in_port()]);
    let bound = run.sender();
    let is_unbound = |block: Bits| block.is(bound.port) & (bound.host.is(0) | run.is_malformed());
    let only_host = Party { vlan: attached.get("vlan"), host: attached.get("uid"), ..bound };
    let punts = run.meters.iter().map(|meter| {
        let block = meter.index.resized(9);
        let is_hosts = attached.is("host").choose(
            is_block_of(only_host, Table::PuntBlock, block),
            !bound.host.is(0) & is_block_of(bound, Table::PuntBlock, block),
        );
        meter.happens.implies(is_hosts | is_unbound(block) & (!attached.is("host") | run.is_malformed()))
    });
    let mut then = vec![("a packet-in takes from the share of its sender's block", all(punts))];

    if switch.has_state() {
        let cache = ["datagrams", "ticks", "header_ends"].map(|name| switch.register(name));
        let delivery = run.delivery();
        let receiver =
            Party { port: delivery.get("port"), vlan: delivery.get("vlan"), host: run.destination_owner() };
        let accesses = run.reads.iter().chain(&run.writes).filter(|access| cache.contains(&access.array));
        let is_own = accesses.map(|access| {
            let [senders, receivers] =
                [bound, receiver].map(|it| is_block_of(it, Table::FragmentBlock, access.index.slice(7, 9)));
            access.happens.implies(run.is_from_host().choose(senders, receivers))
        });
        then.push((
            "a fragment uses the cache of its sender's block or, from a link, of its receiver's",
            all(is_own),
        ));
    }
    Claim { given: Vec::new(), then, runs: vec![run] }
}
