// The least that a forwarding program can do: one exact table. The baseline of `forwarding.rs`.
#include <core.p4>
#include <v1model.p4>

header ethernet_h { bit<48> dst; bit<48> src; bit<16> ethertype; }
struct headers_t { ethernet_h ethernet; }
struct metadata_t { }

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition accept;
    }
}

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action send(bit<9> port) { std.egress_spec = port; }
    action drop() { mark_to_drop(std); }

    table forward {
        key = { hdr.ethernet.src: exact; }
        actions = { send; drop; }
        const default_action = drop;
        const entries = { 0x0200_0a00_0101: send(2); }
    }

    apply { forward.apply(); }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) { apply { } }
control NoChecksum(inout headers_t hdr, inout metadata_t meta) { apply { } }
control Deparse(packet_out packet, in headers_t hdr) { apply { packet.emit(hdr.ethernet); } }

V1Switch(Parse(), NoChecksum(), Forward(), Leave(), NoChecksum(), Deparse()) main;
