"""Gives the lab's hosts their addresses and routes, and builds shared ports and what is behind routers."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from mininet.link import Intf, Link
from mininet.node import Node

if TYPE_CHECKING:
    from mininet.net import Mininet

    Json = dict[str, Any]

# The link between a router and the host behind it has only link-local addresses.
ROUTER_SIDE = {"-4": "169.254.0.2", "-6": "fe80::2"}


class LabError(Exception):
    pass


def run(node: Node, *command: str) -> None:
    out, err, status = node.pexec(list(command))
    if status != 0:
        raise LabError(f"`{' '.join(command)}` failed on `{node.name}`: {(err or out).strip()}")


def prepare(node: Node, interface: str, **ipv4: int) -> None:
    """Offloads leave checksums unfinished and frames oversized. IPv6 stays off until it is needed."""
    run(node, "ethtool", "--offload", interface, "rx", "off", "tx", "off", "sg", "off")
    settings = [f"net/ipv4/conf/{interface}/{key}={value}" for key, value in ipv4.items()]
    run(node, "sysctl", "--quiet", "--ignore", f"net/ipv6/conf/{interface}/disable_ipv6=1", *settings)


def enable_ipv6(node: Node, interface: str) -> None:
    """Without duplicate address detection, the link-local address can be used at once."""
    settings = [f"net/ipv6/conf/{interface}/{setting}" for setting in ("accept_dad=0", "disable_ipv6=0")]
    run(node, "sysctl", "--quiet", *settings)


def name_address(host: Node, address: str) -> None:
    """Makes the host's name stand for this address at the prompt. By itself, Mininet finds only IPv4."""
    interface = host.defaultIntf()
    interface.ip, interface.updateIP = address, lambda: address


def configure(host: Node, spec: Json) -> None:
    """Sets all that Mininet does not. It can be repeated after the interface has been down."""
    interface = spec["interface"]
    if spec.get("lacks_its_tag"):
        run(host, "ip", "address", "flush", "dev", interface)
        return
    run(host, "ip", "link", "set", interface, "mtu", str(spec["mtu"]))
    if any(route["is_ipv6"] for route in spec["routes"]):
        enable_ipv6(host, interface)
    # Linux prefers the IPv4 address that it was given first, and the IPv6 address that it was given last.
    ipv4 = [address for address in spec["addresses"] if ":" not in address]
    ipv6 = [address for address in spec["addresses"] if ":" in address]
    for address in ipv4[1:] + ipv6[::-1]:
        run(host, "ip", "address", "replace", address, "dev", interface)
    if not ipv4:
        name_address(host, ipv6[0].partition("/")[0])
    if not spec["has_arp"]:
        run(host, "ip", "link", "set", interface, "arp", "off")
    for route in spec["routes"]:
        family, gateway = "-6" if route["is_ipv6"] else "-4", route["gateway"]
        via = ["via", gateway, "onlink"] if gateway else []
        run(host, "ip", family, "route", "replace", "default", "dev", interface, *via)


def share_ports(net: Mininet, lab: Json, hubs: list[Node]) -> None:
    """Each shared port is cabled to a namespace of its own, in which each host has a macvlan."""
    for number, end in enumerate(lab["shared_ports"]):
        hub = Node(f"hub{number}", inNamespace=True)
        hubs.append(hub)
        Link(hub, net[end["node"]], 0, end["port"], intfName1="trunk", intfName2=end["interface"])
        prepare(hub, "trunk")
        run(hub, "ip", "link", "set", "trunk", "mtu", str(lab["link_mtu"]))
        for spec in (spec for spec in lab["hosts"] if spec["shares"] == end["interface"]):
            plug_in(hub, net[spec["name"]], spec)


def plug_in(hub: Node, host: Node, spec: Json) -> None:
    parent, mode = "trunk", "bridge"
    if spec["vlan"] and (tagged := vlan_device(hub, spec["vlan"])):
        parent = tagged
    elif spec["vlan"]:
        # Its neighbours on the port may have other labels, so it must not hear them.
        mode, spec["lacks_its_tag"] = "private", True
        print(
            f"warning: `{host.name}` has no address and cannot use VLAN {spec['vlan']}, because this "
            "kernel has no 802.1Q devices; it can still send tagged frames from a raw socket",
            file=sys.stderr,
        )
    name = spec["interface"]
    run(hub, "ip", "link", "add", "name", name, "link", parent, "type", "macvlan", "mode", mode)
    run(hub, "ip", "link", "set", name, "netns", str(host.pid))
    Intf(name, node=host, port=0, moveIntfFn=lambda *_: None)
    prepare(host, name)


def vlan_device(hub: Node, vlan: int) -> str | None:
    """The hub's interface for one VLAN, unless the kernel cannot make one."""
    name = f"trunk.{vlan}"
    hub.pexec(["ip", "link", "add", "link", "trunk", "name", name, "type", "vlan", "id", str(vlan)])
    if hub.pexec(["ip", "link", "show", name])[2] != 0:
        return None
    prepare(hub, name)
    run(hub, "ip", "link", "set", name, "up")
    return name


def add_far_host(net: Mininet, router: Node, spec: Json) -> None:
    """Makes `router` forward between the switch and a new host behind it."""
    far = net.addHost(spec["name"], ip=None)
    net.addLink(router, far, intfName1="behind", intfName2="eth0")
    run(far, "ip", "link", "set", "lo", "up")
    for node, interface in ((router, "behind"), (far, "eth0")):
        prepare(node, interface)
        run(node, "ip", "link", "set", interface, "mtu", str(spec["mtu"]))
    name_address(far, spec["addresses"][0])
    for family, near in ROUTER_SIDE.items():
        addresses = [address for address in spec["addresses"] if (":" in address) == (family == "-6")]
        if not addresses:
            continue
        if family == "-6":
            enable_ipv6(router, "behind")
            enable_ipv6(far, "eth0")
        forwarding = "net/ipv6/conf/all/forwarding=1" if family == "-6" else "net/ipv4/ip_forward=1"
        run(router, "sysctl", "--quiet", forwarding)
        run(router, "ip", "address", "add", near + ("/64" if family == "-6" else "/32"), "dev", "behind")
        for address in addresses:
            run(far, "ip", "address", "add", address, "dev", "eth0")
            run(router, "ip", family, "route", "add", address, "dev", "behind")
        run(far, "ip", family, "route", "add", "default", "via", near, "dev", "eth0", "onlink")
