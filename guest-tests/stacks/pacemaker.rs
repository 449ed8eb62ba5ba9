//! Corosync and Pacemaker on two nodes, with one service that writes to the shared disk.

use crate::harness::{Daemon, Guest, Platform, wait_until};

const SINGLE_WRITER: &str = "--single-writer quorum";

/// The two are joined by a cable that is a Unix socket.
fn boot_pair(daemon: &Daemon) -> [Guest; 2] {
    let cable = daemon.path("cable");
    [("node-a", "on", 1), ("node-b", "off", 2)].map(|(name, listens, number)| {
        let netdev = format!("stream,id=lan,server={listens},addr.type=unix,addr.path='{}'", cable.display());
        let card = format!("virtio-net-pci,netdev=lan,romfile=,mac=52:54:00:00:00:0{number}");
        Platform::OLD.boot_with(daemon, name, "", &format!("-netdev {netdev} -device {card}"))
    })
}

fn start_node(guest: &Guest, number: u8) {
    guest.load_later_modules();
    guest.write("/etc/corosync/corosync.conf", include_str!("corosync.conf"));
    guest.write("/etc/init.d/writer", include_str!("writer"));
    guest
        .run(&format!(
            "chmod +x /etc/init.d/writer && ifconfig lo up && ifconfig eth0 10.0.0.{number} &&
             echo hacluster:x:90:90::/:/bin/false >>/etc/passwd && echo haclient:x:90:root >>/etc/group &&
             mkdir -p /dev/shm /var/lib/corosync /var/log/pacemaker /var/lib/pacemaker && mount -t tmpfs shm /dev/shm &&
             corosync && (setsid pacemakerd >/tmp/pacemaker.log 2>&1 &)"
        ))
        .succeeds();
}

/// An emulated guest has little time to spare for being asked.
fn wait_for(guest: &Guest, condition: &str) {
    guest.run(&format!("for try in $(seq 100); do {condition} && exit; sleep 3; done; crm_mon -1; tail -40 /var/log/pacemaker/*; exit 1")).succeeds();
}

/// Returns when the service writes on the first node.
fn start_cluster([a, b]: &[Guest; 2], configuration: &str) {
    start_node(a, 1);
    start_node(b, 2);
    wait_for(a, "[ $(crm_mon -1 | grep -c 'Online: . node-a node-b') = 1 ]");
    a.write("/tmp/cib.xml", configuration);
    a.run("cibadmin --replace --scope configuration --xml-file /tmp/cib.xml").succeeds();
    wait_for(a, "[ -e /run/wrote ]");
}

#[test]
#[ignore = "run by make stacks"]
fn a_hung_node_is_fenced_reboots_and_rejoins() {
    let daemon = Daemon::preset("cluster");
    let (nodes, recorder) = (boot_pair(&daemon), daemon.record());
    let keys = || daemon.device_status("quorum")["persistent"]["keys"].as_array().unwrap().len();
    start_cluster(&nodes, include_str!("cib.xml"));
    wait_until("both are unfenced", || keys() == 2);
    let [a, b] = &nodes;
    a.pause();
    daemon.run("wait fenced node-a --device quorum --timeout 300s").succeeds();
    wait_for(b, "[ -e /run/wrote ]");
    // It wakes up believing that the service is still its own.
    a.resume();
    a.run("echo | dd of=/dev/sda bs=512 conv=sync oflag=direct").fails_with("Invalid exchange");
    a.reset();
    a.forget_attentions();
    start_node(a, 1);
    wait_until("it is unfenced", || keys() == 2);
    wait_for(b, "crm_mon -1 | grep 'Online: . node-a node-b'");
    b.run("crm_resource --move --resource writer --node node-a").succeeds();
    wait_for(a, "[ -e /run/wrote ]");
    // Pacemaker moved the service in good order, but that is nothing that the bus can see.
    let verdict = daemon.judge(recorder, "", &[]);
    let fence = &verdict["fences"][0];
    assert!(fence["by"] == "node-b" && fence["victim"] == "node-a" && fence["after_loss"].is_f64(), "{verdict:#}");
    let planned_move = daemon.audit(&format!("--json {SINGLE_WRITER}")).json();
    assert_eq!(planned_move["findings"].as_array().unwrap().len(), 1, "{planned_move:#}");
    assert_eq!(planned_move["findings"][0]["initiators"][0], "node-a");
    keep_page(&daemon, "safe", "");
}

#[test]
#[ignore = "run by make stacks"]
fn without_fencing_a_hung_node_wakes_up_as_a_second_writer() {
    let daemon = Daemon::preset("cluster");
    let (nodes, recorder) = (boot_pair(&daemon), daemon.record());
    let unsafe_configuration =
        include_str!("cib.xml").replace(r#""stonith-enabled" value="true""#, r#""stonith-enabled" value="false""#);
    start_cluster(&nodes, &unsafe_configuration);
    let [a, b] = &nodes;
    a.pause();
    wait_for(b, "[ -e /run/wrote ]");
    a.resume();
    // The first mark may be that of a write from before the pause.
    a.run("for mark in 1 2; do rm /run/wrote; until [ -e /run/wrote ]; do sleep 0.1; done; done").succeeds();
    daemon.judge(recorder, SINGLE_WRITER, &["split-brain", "split-brain"]);
    keep_page(&daemon, "unsafe", SINGLE_WRITER);
}

/// Leaves the page in `target/tmp`, for people to look at.
fn keep_page(daemon: &Daemon, name: &str, options: &str) {
    let page = format!("{}/pacemaker-{name}.html", env!("CARGO_TARGET_TMPDIR"));
    print!("{}", daemon.audit(&format!("{options} --html {page}")).stdout);
}
