// Whatever a switch shares out among its hosts, it shares out by block. A block belongs to the hosts
// that can hear each other anyway: those of one port and one VLAN. Untagged hosts have the block with
// their port's number. Each VLAN of a port is lent the number of a port without hosts, while any is left.
control Block(in party_t party, out port_t number, out bool is_own) {
    action block_at(port_t block) {
        number = block;
        is_own = true;
    }

    table block {
        key = { party.host: exact @name("host"); }
        actions = { block_at; @defaultonly NoAction; }
        const default_action = NoAction;
        size = {{ parameters.size(Table::PuntBlock) }};
    }

    apply {
        number = party.port;
        is_own = party.vlan == NO_VLAN;
        if (!is_own) { block.apply(); }
    }
}
