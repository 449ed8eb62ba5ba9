//! Running a library from the host: stocking, loading, copying, deleting and looking into cartridges.

use super::cartridges::with_and_without_a_daemon;
use super::*;

fn place(daemon: &Daemon, barcode: &str) -> String {
    let place = &show(daemon, barcode)["place"];
    format!("{} {}", place["kind"].as_str().unwrap_or("outside"), place["number"].as_u64().unwrap_or(0))
}

#[test]
fn two_hundred_cartridges_arrive_with_one_attention_or_none_does() {
    let daemon = Daemon::start(&format!(
        "{TWO_VMS}[[drive]]\nname = 'd'\nlun = 0\nmodel = 'lto-8'\n\
         [[changer]]\nname = 'lib'\nlun = 1\nmodel = 'generic'\ndrives = ['d']\nslots = 202\nmail_slots = 1"
    ));
    let vm = daemon.boot("node-a");
    daemon.run("cartridge new ABC090L7 --count 200 --into lib").succeeds().prints("ABC090L7 to ABC289L7");
    assert_eq!(vm.attentions(1), [(0x28, 0x00)]);
    assert_eq!(place(&daemon, "ABC289L7"), "slot 200");
    assert_eq!(show(&daemon, "ABC289L7")["model"], "lto-7");
    assert_ne!(show(&daemon, "ABC090L7")["serial"], show(&daemon, "ABC091L7")["serial"]);
    let before = files_under(&daemon.path("cartridges"));
    for (request, cause) in [
        ("X01L8 --count 3 --into lib", "room for 2"),
        ("ABC089L7 --count 2 --into lib", "ABC090L7 exists"),
        ("X01L5 --into lib", "no drive of lib"),
        ("X99L8 --count 2", "2 digits"),
        ("DAILYL8 --count 2", "no number"),
        ("X01 --into lob", "`lib`"),
    ] {
        refuses(daemon.run(&format!("cartridge new {request}")), &[cause]);
    }
    assert_eq!((files_under(&daemon.path("cartridges")), vm.attentions(1)), (before, vec![]));
    daemon.run("cartridge new T9X --into lib").succeeds();
    assert_eq!(show(&daemon, "T9X")["model"], "lto-8");
    daemon.run("cartridge new W00001LY --count 2").succeeds();
    assert_eq!(show(&daemon, "W00002LY")["worm"], true);
}

#[test]
fn a_cartridge_is_loaded_and_goes_back_to_its_slot() {
    with_and_without_a_daemon(|daemon| {
        daemon.run("cartridge remove TAPE01").succeeds();
        daemon.run("cartridge load TAPE03 --into drive0").succeeds();
        assert_eq!(place(daemon, "TAPE03"), "drive 0");
        refuses(daemon.run("cartridge load TAPE02"), &["drive0 holds TAPE03"]);
        refuses(daemon.run("cartridge unload TAPE02"), &["in no drive"]);
        daemon.run("cartridge unload TAPE03").succeeds();
        assert_eq!(place(daemon, "TAPE03"), "slot 3");
        daemon.run("cartridge new OTHER1L7").succeeds();
        refuses(daemon.run("cartridge load OTHER1L7"), &["incompatible"]);
    });
}

#[test]
fn loading_from_the_host_is_what_the_robot_does() {
    let daemon = Daemon::preset("lto");
    let vm = daemon.boot("node-a");
    daemon.run("cartridge load LTO002L7 --into drive0").succeeds();
    assert_eq!([vm.attentions(0), vm.attentions(2)], [[(0x28, 0x00)]; 2]);
    vm.send(write_block(b"still in the buffer")).good();
    for (take, give_up, cause) in
        [(reserve6(), release6(), "RESERVE by node-a"), (prevent_removal(true), prevent_removal(false), "prevent")]
    {
        vm.send(take).good();
        refuses(daemon.run("cartridge unload LTO002L7"), &[cause]);
        refuses(daemon.run("cartridge load LTO002L7 --into drive1"), &[cause]);
        vm.send(give_up).good();
    }
    daemon.run("cartridge load LTO002L7 --into drive1").succeeds();
    vm.clear_attentions();
    vm.send(test_unit_ready()).sense(0x02, 0x3A, 0x00);
    vm.send(read_block(19).lun(1)).good().returns(b"still in the buffer");
    daemon.run("cartridge unload LTO002L7").succeeds().prints("slot 2");
}

#[test]
fn a_copy_has_the_data_and_a_life_of_its_own() {
    let drive = Drive::with("lto-7", "--capacity 1G");
    let daemon = &drive.daemon;
    drive.append("bb|b");
    refuses(daemon.run("cartridge copy T1 T2"), &["in use"]);
    shell(daemon, "vhost-tape cartridge unload T1; vhost-tape cartridge copy T1 T2; vhost-tape cartridge load T2")
        .succeeds();
    refuses(daemon.run("cartridge copy T1 T2"), &["T2 exists"]);
    drive.attentions(0);
    assert_eq!(drive.layout(), "bb|b");
    drive.append("|");
    let [original, copy] = ["T1", "T2"].map(|barcode| show(daemon, barcode));
    assert!(
        original["serial"] != copy["serial"]
            && copy["capacity"] == 1 << 30
            && original["partitions"][0]["filemarks"] == 1
    );
}

#[test]
fn deleting_needs_consent_and_for_some_cartridges_force() {
    with_and_without_a_daemon(|daemon| {
        shell(daemon, "c='vhost-tape cartridge'; $c load TAPE01; $c protect TAPE02; $c new W1L7 --worm").succeeds();
        for (barcode, cause) in [("TAPE01", "loaded in drive0"), ("TAPE02", "write-protected"), ("W1L7", "WORM")] {
            refuses(daemon.run(&format!("cartridge delete {barcode} --yes")), &[cause, "--force"]);
            daemon.run(&format!("cartridge delete {barcode} --yes --force")).succeeds();
        }
        refuses(daemon.run("cartridge delete TAPE03"), &["--yes"]);
        let answer = |word: &str| {
            shell(daemon, &format!("echo {word} | script -qec 'vhost-tape cartridge delete TAPE03' /dev/null"))
        };
        assert_eq!(answer("n").prints("Delete TAPE03").code, Some(1));
        answer("y").succeeds();
        // The configuration still names three of them.
        daemon.run("cartridge protect TAPE04").succeeds();
        assert_eq!(fs::read_dir(daemon.path("cartridges")).unwrap().count(), 1);
    });
}

#[test]
fn files_are_listed_and_restored_with_no_vm() {
    let drive = Drive::new("lto-7");
    let daemon = &drive.daemon;
    let made = "mkdir d; seq 9000 >d/numbers; tar -cf 0 d; tar -cf 1 --format=v7 d; echo d/numbers | cpio -o -H newc >2; echo d/numbers | cpio -o >3";
    shell(daemon, made).succeeds();
    let read = |name: &str| fs::read(daemon.path(name)).unwrap();
    let files = [
        ("tar", read("0")),
        ("tar", read("1")),
        ("cpio", read("2")),
        ("cpio", read("3")),
        ("empty", vec![]),
        ("bacula", [&bytes("DEADBEEF 000000C8 00000000")[..], b"BB02"].concat()),
        ("amanda", b"AMANDA: TAPESTART DATE X TAPE daily-1\n".to_vec()),
        ("ansi-label", padded("VOL1ABC001", 80)),
        ("ltfs", padded("VOL1ABC001L             LTFS", 80)),
        ("ltfs", b"<?xml version=\"1.0\"?>\n<ltfslabel version=\"2.4.0\">".to_vec()),
        ("ibm-label", [bytes("E5D6D3F1"), vec![0x40; 76]].concat()),
        ("data", noise(1, 999)),
    ];
    for (_, data) in &files {
        data.chunks(10240).for_each(|block| _ = drive.send(write_block(block)).good());
        drive.send(write_filemarks(1)).good();
    }
    let listed = daemon.run("cartridge files T1 --json").succeeds().json();
    assert_eq!(listed.as_array().unwrap().len(), files.len());
    for (number, (kind, data)) in files.iter().enumerate() {
        let file = &listed[number];
        assert!(
            file["kind"] == *kind && file["bytes"] == data.len() && file["blocks"] == data.len().div_ceil(10240),
            "{file}"
        );
    }
    daemon.run("cartridge files T1").succeeds().prints("amanda");
    shell(daemon, "vhost-tape cartridge cat T1 --file 0 | tar -t; vhost-tape cartridge cat T1 --file 2 | cmp - 2")
        .succeeds()
        .prints("d/numbers");
    shell(daemon, "vhost-tape cartridge cat T1 --file 0 | true").succeeds();
    refuses(daemon.run("cartridge cat T1 --file 12"), &["no file 12", "has 12"]);
    shell(daemon, "script -qec 'vhost-tape cartridge cat T1' /dev/null").prints("not for a terminal");
}

#[test]
fn cat_passes_off_neither_ciphertext_nor_damage_as_data() {
    use crate::lto::commands::{MIXED, set_encryption};
    let mut drive = Drive::new("lto-7");
    drive.append("b|");
    drive.send(set_encryption(MIXED, &[7; 32])).good();
    drive.append("b|");
    drive.daemon.terminate();
    edit_file(&drive.daemon.path("cartridges/T1/0.data"), |data| data[8192 + 50] ^= 1);
    drive.daemon.run("cartridge files T1").succeeds().prints("damaged").prints("encrypted");
    refuses(drive.daemon.run("cartridge cat T1 --file 0"), &["block 0 is damaged"]);
    refuses(drive.daemon.run("cartridge cat T1 --file 1"), &["block 2 is encrypted"]);
}

#[track_caller]
fn warns(outcome: Outcome, words: &str) {
    let outcome = outcome.succeeds();
    assert!(outcome.stderr.contains("warning") && outcome.stderr.contains(words), "{outcome:#?}");
}

#[test]
fn what_would_surprise_is_named() {
    let mut daemon = Daemon::preset("default");
    daemon.run("cartridge new T1 --for LTO7").succeeds();
    warns(daemon.run("cartridge insert T1"), "no drive of loader (dlt-s4) takes a cartridge for lto-7");
    warns(daemon.run("qemu-args node-a --memory 4GB"), "4G");
    assert_eq!(daemon.run("qemu-args node-a --memory 4G").stderr, "");
    daemon.run("cartridge load TAPE01").succeeds();
    daemon.terminate();
    shell(&daemon, "sed -i 's/^model = \"dlt-s4\"/model = \"LTO 7\"/' vhost-tape.toml").succeeds();
    refuses(daemon.run("check"), &["TAPE01", "incompatible"]);
    daemon.run("cartridge unload TAPE01").succeeds();
    warns(daemon.run("check"), "TAPE01 and 3 more");

    let behind_m2488 = |luns: &[u8]| {
        let drives = luns.iter().map(|lun| format!("[[drive]]\nname = 'd{lun}'\nlun = {lun}\nmodel = 'm2488'\n"));
        Daemon::configured(&drives.collect::<String>()).run("check")
    };
    warns(behind_m2488(&[0, 1, 3]), "d3 at LUN 3");
    warns(behind_m2488(&[0, 1, 2, 3, 4, 5, 6, 7, 8]), "d8 at LUN 8");
    assert_eq!([behind_m2488(&[0, 1, 2]).stderr, behind_m2488(&[1, 3]).stderr], [""; 2]);
}
