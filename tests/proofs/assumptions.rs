//! What `verify` checks in a switch's entries, as terms.

use mlsnet::unstable::pipeline::Table;
use mlsnet::unstable::pipeline::tables::partition;
use mlsnet::unstable::verify::Assumption;

use crate::bits::{Bits, all};
use crate::encoding::{Entry, Switch};
use crate::packet::CPU_PORT;

pub fn term(assumption: Assumption, switch: &Switch) -> Bits {
    match assumption {
        Assumption::HostsHaveIds => all([
            switch.each_of(Table::Attachment, |it| it.is("host").implies(!it.get("uid").is(0))),
            switch.each_of(Table::Station, |it| it.exists().implies(!it.get("uid").is(0))),
            switch.each_of(Table::Deliver, |it| it.exists().implies(!it.key_field("dst_host").is(0))),
        ]),
        Assumption::ClearancesFitTheirPorts => switch.each_of(Table::NextClearance, |it| {
            let port = it.key_field("port");
            let is_real = !port.is(0) & port.is_below(CPU_PORT);
            it.exists().implies(is_real & switch.has_hosts(port).is(!it.key_field("host").is(0)))
        }),
        Assumption::PartitionTablesAgree => switch.each_of(Table::ReceiverPartition, |it| {
            it.row.is(switch.entry(Table::SenderPartition, &it.key).row)
        }),
        Assumption::PartitionsFitTheRegisters => {
            let parameters = &switch.program.parameters;
            let fits = |it: &Entry| {
                let last_cell = it.get("first_cell").resized(33) + it.get("mask").resized(33);
                let has_number = it.get("number").is_below(parameters.size(Table::SenderPartition) as u128);
                it.exists().implies(last_cell.is_below(parameters.capacity.cells as u128) & has_number)
            };
            all(partition::TABLES.map(|table| switch.each_of(table, fits)))
        }
    }
}
