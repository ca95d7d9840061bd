/*
 * mlsnet: multilevel security at every hop. P4_16 for v1model.
 *
 * The first switch binds a packet to its sender and labels it. Every switch then holds
 * the label against three clearances: where the packet came from, its own, and where the
 * packet would go. The last switch checks the pair of hosts again and removes the label.
 *
{%- if stateful %}
 * The two edge switches also remember conversations, so that only a flow's subject opens one,
 * and they rebuild every segment of a `control` back channel from their own state.
 *
{%- endif %}
{%- if endpoints %}
 * A host may have many addresses, of IPv4 and IPv6. The edges look up the host that owns each
 * address of a packet, and every other table names that host by its key, in a field `*_ip`.
 *
{%- endif %}
 * No table can send a packet. Tables propose a port or record a reason to refuse, and
 * `Verdict` decides once, at the end. With empty tables, everything is dropped.
 */
#include <core.p4>
#include <v1model.p4>

{% include "p4/constants.p4" %}

{% include "p4/headers.p4" %}

{% include "p4/parser.p4" %}

{% if endpoints -%}
{% include "p4/endpoints/sanity.p4" %}
{%- else -%}
{% include "p4/sanity.p4" %}
{%- endif %}

{% include "p4/arrival.p4" %}

{% include "p4/checks.p4" %}

{% if stateful -%}
{% include "p4/state.p4" %}

{% include "p4/back_channel.p4" %}

{% include "p4/conversation.p4" %}

{% include "p4/fragments.p4" %}

{% endif -%}
{% include "p4/hop.p4" %}

{% include "p4/verdict.p4" %}

{% if stateful || endpoints -%}
@noWarn("uninitialized-use")
{% endif -%}
control MlsIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    Sanity()  sanity;
    Arrival() arrival;
    Hop()     hop;
    Verdict() verdict;

    apply {
        sanity.apply(hdr, meta, std);
        if (meta.reason == NONE) {
            arrival.apply(hdr, meta);
            // A label that has come this far is on top of a whole IP packet.
            if (meta.reason == NONE && hdr.label.isValid()) {
                hop.apply(hdr, meta{% if stateful %}, std.ingress_global_timestamp{% endif %});
            }
        }
        verdict.apply(hdr, meta, std);
    }
}

control MlsEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply { }
}

@pkginfo(name = "mlsnet")
V1Switch(MlsParser(), MlsVerifyChecksum(), MlsIngress(), MlsEgress(), MlsKeepChecksum(), MlsDeparser()) main;
