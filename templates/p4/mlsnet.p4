/*
 * mlsnet: multilevel security at every hop. P4_16 for v1model.
 * Generated from templates/p4 in the mlsnet sources. Edit those files, and not this one.
 *
 * A policy gives each host and switch a clearance: a level and a set of categories. A flow lets
 * one host, its subject, open conversations with another, its object. Where their clearances
 * differ, data may go only up, and all the flow's packets carry the lower host's label. What
 * comes down is the flow's back channel. Equation numbers are those of the MLSNet paper.
 *
 * No read up: the first switch binds a packet to its sender and labels it. Every switch holds
 * the label against three clearances: where the packet came from, its own, and where the
 * packet would go. The last switch checks the pair of hosts again and removes the label.
 *
 * No write down: the first and the last switch are the packet's edges, and may be the same one.
 * They pass only a pair that has a flow, and only what its terms permit in that direction.
{%- if stateful %}
 * They remember conversations, so that only the subject opens one. Where the policy says
 * `back_channel = "control"`, they rebuild every TCP segment that comes down from their own state.
{%- endif %}
 *
 * No table can send a packet. Tables propose a port or record a reason to refuse, and
 * `Verdict` decides once, at the end. With empty tables, everything is dropped.
 * The controller is trusted at every level: no clearance is checked for what it is sent.
 */
#include <core.p4>
#include <v1model.p4>

{% include "p4/types.p4" %}

{% include "p4/headers.p4" %}

{% include "p4/metadata.p4" %}

{% include "p4/parser.p4" %}

{% include "p4/sanity.p4" %}

{% include "p4/discovery.p4" %}

{% include "p4/arrival.p4" %}

{% include "p4/checks.p4" %}

{% include "p4/block.p4" %}

{% if stateful -%}
{% include "p4/stateful/categories.p4" %}

{% include "p4/stateful/clock.p4" %}

{% include "p4/stateful/memory.p4" %}

{% include "p4/stateful/partition.p4" %}

{% include "p4/stateful/pins.p4" %}

{% include "p4/stateful/rebuild.p4" %}

{% include "p4/stateful/rounding.p4" %}

{% include "p4/stateful/back_channel.p4" %}

{% include "p4/stateful/lifetime.p4" %}

{% include "p4/stateful/conversation.p4" %}

{% include "p4/stateful/fragments.p4" %}
{%- else -%}
{% include "p4/stateless/rules.p4" %}
{%- endif %}

{% include "p4/hop.p4" %}

{% include "p4/verdict.p4" %}

control MlsIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    Sanity()  sanity;
    Arrival() arrival;
    Hop()     hop;
    Verdict() verdict;

    apply {
        sanity.apply(hdr, meta, std);
        if (meta.reason == Reason.NONE) {
            arrival.apply(hdr, meta);
            // A label that has come this far is on top of a whole IP packet.
            if (meta.reason == Reason.NONE && hdr.label.isValid()) {
                hop.apply(hdr, meta, std);
            }
        }
        verdict.apply(hdr, meta, std);
    }
}

control MlsEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply { }
}

// Forwarding leaves an IP packet as it is, its TTL too. A control that makes a packet sums it.
control MlsKeepChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control MlsDeparser(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

@pkginfo(name = "mlsnet")
V1Switch(MlsParser(), MlsVerifyChecksum(), MlsIngress(), MlsEgress(), MlsKeepChecksum(), MlsDeparser()) main;
