//! Ordinary programs on real hosts, under narrow categories.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use mlsnet::unstable::packet::{self, Segment};

use crate::rig::{self, Kind, LAB, Lab, PAYLOAD, Ran, Running, contains, edited, eventually, segment};
use crate::sockets::{connect_to, listen, noise, transfer, udp, udp_on};
use crate::support::{Need, Suite};

const STATELESS: &str = include_str!("conversations.toml");

pub fn add(suite: &mut Suite) {
    let with = |tools: &[&'static str]| {
        Vec::from_iter(LAB.iter().copied().chain(tools.iter().map(|&tool| Need::Tool(tool))))
    };
    rig::tests!(suite, LAB, [updates_keep_or_cut_a_connection]);
    rig::tests_in_both_families!(suite, LAB, [state_mends_what_goes_wrong_without_it]);
    rig::tests_in_both_families!(
        suite,
        &with(&["curl", "dig", "nmap"]),
        [curl_and_dig_work_and_nmap_finds_nothing]
    );
    rig::tests!(suite, &with(&["ssh", "sshd"]), [ssh_works]);
}

fn stateful() -> String {
    edited(STATELESS, "version = 1", "version = 1\nstateful = true")
}

/// What a socket receives within a time that is ample for it.
fn received(socket: &UdpSocket) -> Result<usize, ErrorKind> {
    socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
    socket.recv(&mut [0; 4000]).map_err(|error| error.kind())
}

fn state_mends_what_goes_wrong_without_it(kind: Kind) {
    for (policy, has_state) in [(stateful(), true), (STATELESS.to_owned(), false)] {
        let mut lab = Lab::start(kind, &policy, "");
        let server_ip = lab.host("server").ip();

        let _web = listen(&lab, "server", 80);
        for (ports, is_in_a_category) in [("40000 40100", false), ("50000 50100", true)] {
            lab.shell("client", &format!("echo {ports} > /proc/sys/net/ipv4/ip_local_port_range")).exits(0);
            let connected = lab.on("client", || {
                TcpStream::connect_timeout(&(server_ip, 80).into(), Duration::from_millis(1500))
            });
            assert_eq!(connected.is_ok(), has_state || !is_in_a_category, "from the ports {ports}");
        }

        let (client, dns) = (udp(&lab, "client"), udp_on(&lab, "server", 53));
        let answer = |bytes| dns.send_to(&noise(bytes), client.local_addr().unwrap()).unwrap();
        answer(10);
        assert_eq!(received(&client).is_ok(), !has_state, "an unsolicited datagram");
        client.send_to(PAYLOAD, (server_ip, 53)).unwrap();
        assert_eq!(received(&dns), Ok(PAYLOAD.len()));
        // Without state, the plain `UDP` that a fragment could hide is missing from the label.
        answer(3000);
        assert_eq!(received(&client).is_ok(), has_state, "a large answer");
        assert_eq!(
            lab.shell("client", &format!("ping -c 1 -W 1 -s 3000 {server_ip}")).code == Some(0),
            has_state
        );
        client.connect((server_ip, 5300)).and_then(|()| client.send(PAYLOAD)).unwrap();
        assert_eq!(
            received(&client),
            Err(if has_state { ErrorKind::ConnectionRefused } else { ErrorKind::WouldBlock })
        );

        let tap = lab.tap(&["s1"]);
        let secret =
            Segment { src: 80, dst: 1234, seq: 1, ack: 1, flags: Segment::ACK, window: 1, payload: &[] };
        lab.send("server", &lab.frame("server", "client", segment(80, 1234, false)));
        lab.send("server", &lab.between("server", "sensor").tcp_with(secret, &PAYLOAD[..28], 0));
        // This ping follows the two through both switches.
        lab.shell("client", &format!("ping -c 2 -i 0.2 {server_ip}")).exits(0);
        let seen = tap.take();
        let reached = |host, bytes| {
            seen.iter().any(|seen| seen.at == lab.host(host).at && contains(&seen.frame, bytes))
        };
        assert_eq!([reached("client", &[0, 80, 4, 210]), reached("sensor", &PAYLOAD[..28])], [!has_state; 2]);

        lab.site.save(&edited(&policy, "version = 1", "version = 1\nrouting.police = true"));
        lab.json("apply");
        assert_is_held_to(1e6, &lab, &dns);
    }
}

/// Only the upper bound is tight, since a busy machine may send slowly.
fn assert_is_held_to(bits_a_second: f64, lab: &Lab, sink: &UdpSocket) {
    let (client, start) = (udp(lab, "client"), Instant::now());
    let mut bits = 0.0;
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while start.elapsed() < Duration::from_secs(1) {
                client.send_to(&[7; 1000], sink.local_addr().unwrap()).unwrap();
                std::thread::sleep(Duration::from_micros(300));
            }
        });
        let mut last = start.elapsed();
        while let Ok(bytes) = received(sink) {
            (bits, last) = (bits + 8.0 * bytes as f64, start.elapsed());
        }
        assert!(
            bits > bits_a_second / 5.0 && bits < bits_a_second * (last.as_secs_f64() + 0.2),
            "{bits} bits in {last:?}"
        );
    });
}

fn curl_and_dig_work_and_nmap_finds_nothing(kind: Kind) {
    let lab = Lab::start(kind, &stateful(), "");
    let (web, dns) = (listen(&lab, "server", 80), udp_on(&lab, "server", 53));
    std::thread::spawn(move || {
        let (mut stream, _) = web.accept().unwrap();
        assert!(stream.read(&mut [0; 1000]).unwrap() > 0);
        write!(stream, "HTTP/1.0 200 OK\r\n\r\n{}", "page ".repeat(100_000)).unwrap();
    });
    let (client_ip, server_ip) = (lab.host("client").ip(), lab.host("server").ip());
    let curl = format!("curl -sS --noproxy '*' --max-time 60 http://{}/", SocketAddr::new(server_ip, 80));
    assert_eq!(lab.shell("client", &curl).exits(0).out.len(), 500_000);

    std::thread::spawn(move || {
        let mut query = [0; 512];
        let (_, client) = dns.recv_from(&mut query).unwrap();
        let question = &query[12..12 + "big.test".len() + 6];
        let record = [&[0xC0, 12, 0, 16, 0, 1, 0, 0, 0, 60, 0, 251, 250][..], &[b'x'; 250]].concat();
        dns.send_to(
            &[&query[..2], &[0x81, 0x80, 0, 1, 0, 12, 0, 0, 0, 0], question, &record.repeat(12)].concat(),
            client,
        )
        .unwrap();
    });
    lab.shell("client", &format!("dig +bufsize=4096 +notcp +tries=1 +timeout=30 @{server_ip} big.test TXT"))
        .exits(0)
        .says("ANSWER: 12");

    let (_listening, tap) = ((listen(&lab, "client", 80), udp_on(&lab, "client", 53)), lab.tap(&["s1"]));
    let family = rig::by_family("", "-6");
    // nmap sends fragments only in IPv4.
    let fragmented = rig::by_family(Some("-sA -f -g 80"), None);
    for scan in
        ["-sA", "-sF", "-sS -g 80", "-sA -g 80", "-sF -g 80", "-sU -g 53"].into_iter().chain(fragmented)
    {
        let nmap = format!(
            "nmap -n -Pn {family} --max-retries 0 --max-rtt-timeout 100ms {scan} -p 53,80,1000-1009 {client_ip}"
        );
        let report = lab.shell("server", &nmap).exits(0).says("1 host up").out;
        assert_eq!(
            report.lines().filter(|line| line.contains("filtered") && !line.contains("unfiltered")).count(),
            12,
            "{report}"
        );
    }
    let is_scan = |seen: &&rig::Sighting| {
        let from_server = packet::read(&seen.frame).filter(|(addresses, _)| addresses.src_ip == server_ip);
        from_server.is_some_and(|(_, packet)| !packet.is_link_local())
    };
    assert_eq!(tap.take().iter().filter(is_scan).filter(|seen| seen.at == lab.host("client").at).count(), 0);
}

fn ssh_works(kind: Kind) {
    let lab = Lab::start(kind, &edited(&stateful(), "ports = [80]", "ports = [22]"), "");
    let key = lab.file("key").display().to_string();
    Ran::of(Command::new("ssh-keygen").args(["-q", "-t", "ed25519", "-N", "", "-f", &key])).exits(0);
    std::fs::create_dir_all("/run/sshd").unwrap();
    let options = format!(
        "-D -f /dev/null -h {key} -o AuthorizedKeysFile={key}.pub -o StrictModes=no -o PidFile=none -o ListenAddress=10.0.0.2"
    );
    let mut sshd = Command::new(which::which("sshd").unwrap());
    let _sshd =
        Running(lab.on("server", || sshd.args(options.split(' ')).stdin(Stdio::null()).spawn().unwrap()));
    let ssh = format!(
        "ssh -F /dev/null -i {key} -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o BatchMode=yes 10.0.0.2 seq 100000"
    );
    eventually("ssh runs a command", || lab.shell("client", &ssh).out.ends_with("\n100000\n"));
}

fn updates_keep_or_cut_a_connection(kind: Kind) {
    let policy = edited(&stateful(), r#"links = ["#, r#"links = [{ between = ["s1:8", "s2:8"] }, "#);
    let mut lab = Lab::start(kind, &policy, "");
    let web = listen(&lab, "server", 80);
    let [(client, server), (sensor, collector)] =
        ["client", "sensor"].map(|host| connect_to(&lab, host, &web));
    let talks = |mut from: &TcpStream, mut to: &TcpStream| {
        // This much is more than the window, so acknowledgements must come back.
        std::thread::scope(|scope| {
            scope.spawn(move || from.write_all(&[7; 200_000]).unwrap());
            to.read_exact(&mut vec![0; 200_000]).unwrap();
        });
    };
    for link in [8, 9] {
        lab.site.save(
            &policy
                .replace(&format!(r#"{{ between = ["s1:{link}", "s2:{link}"] }}"#), "")
                .replace("[, ", "["),
        );
        assert_eq!(lab.json("apply")["pipelines_loaded"], 0);
        talks(&server, &client);
        talks(&sensor, &collector);
    }

    let larger = edited(&policy, r#"at = "s1:1","#, r#"at = "s1:1", connections = 100000,"#);
    lab.site.save(&larger);
    assert_eq!(lab.json("apply")["cuts"], serde_json::json!(["sensor->server"]));
    talks(&client, &server);
    talks(&server, &client);
    let (fresh, collector) = connect_to(&lab, "sensor", &web);
    transfer(&fresh, &collector, &noise(100_000));

    lab.site.save(&edited(&larger, "demand = \"1Mbps\"", "except = [\"Web\"]"));
    lab.json("apply");
    for (mut from, mut to) in [(&client, &server), (&server, &client)] {
        from.write_all(PAYLOAD).and_then(|()| to.set_read_timeout(Some(Duration::from_secs(1)))).unwrap();
        assert_eq!(to.read(&mut [0; 100]).unwrap_err().kind(), ErrorKind::WouldBlock);
    }
}
