//! `cartridge new`, `list`, `show`, `protect`, `insert` and `remove`.

use super::*;

pub fn with_and_without_a_daemon(test: impl Fn(&Daemon)) {
    let mut stopped = Daemon::preset("default");
    stopped.terminate();
    println!("without a daemon");
    test(&stopped);
    println!("with a daemon");
    test(&Daemon::preset("default"));
}

#[test]
fn a_new_cartridge_is_listed_and_shown() {
    with_and_without_a_daemon(|daemon| {
        let new = "cartridge new Vault.1 --for LTO-7 --capacity 2GB --worm";
        daemon.run(new).succeeds();
        let shown = show(daemon, "Vault.1");
        assert_eq!(shown["capacity"], 2_000_000_000);
        assert_eq!(shown["worm"], true);
        let listed = daemon.run("cartridge list --json").succeeds().json();
        let barcodes = listed.as_array().unwrap().iter().map(|c| &c["barcode"]);
        let expected = ["TAPE01", "TAPE02", "TAPE03", "TAPE04", "Vault.1"];
        assert_eq!(barcodes.collect::<Vec<_>>(), expected);
        let table = daemon.run("cartridge list").succeeds();
        table.prints("Vault.1").prints("lto-7").prints("loader");
    });
}

#[test]
fn sizes_are_understood_as_people_write_them() {
    let daemon = Daemon::configured(TWO_VMS);
    let sizes: [(&str, u64); 7] = [
        ("64M", 64 << 20),
        ("64 MiB", 64 << 20),
        ("64mib", 64 << 20),
        ("64MB", 64_000_000),
        ("1.5TB", 1_500_000_000_000),
        ("0.5 GiB", 1 << 29),
        ("2097152", 1 << 21),
    ];
    for (number, (size, bytes)) in sizes.into_iter().enumerate() {
        let mut new = daemon.command(&format!("cartridge new T{number} --for lto-7 --capacity"));
        Outcome::of(new.arg(size)).succeeds();
        assert_eq!(show(&daemon, &format!("T{number}"))["capacity"], bytes);
    }
}

#[test]
fn a_bad_request_for_a_cartridge_says_why_and_makes_nothing() {
    let daemon = Daemon::configured(TWO_VMS);
    daemon.run("cartridge new T1 --for m2488").succeeds();
    let before = files_under(&daemon.dir());
    let too_long = format!("{} --for lto-7", "T".repeat(33));
    let requests = [
        ("T1 --for lto-7", "exists"),
        ("../T2 --for lto-7", "../T2"),
        ("/tmp/T2 --for lto-7", "/tmp/T2"),
        (".T2 --for lto-7", ".T2"),
        (&too_long, "32"),
        ("T2 --for dlt-s5", "dlt-s4"),
        ("T2 --for lto-7 --capacity 1,5GB", "1,5GB"),
        ("T2 --for lto-7 --capacity 0", "capacity"),
        ("T2 --for m2488 --worm", "WORM"),
        ("T2 --for lto-7 --cleaning --worm", "--worm"),
        ("T2 --for lto-7 --cleaning --capacity 1G", "--capacity"),
    ];
    for (request, cause) in requests {
        let outcome = daemon.run(&format!("cartridge new {request}"));
        assert!(outcome.code != Some(0), "{request}");
        assert!(outcome.stderr.contains(cause), "{outcome:#?}");
    }
    assert_eq!(files_under(&daemon.dir()), before);
}

#[test]
fn every_command_names_a_cartridge_that_does_not_exist() {
    with_and_without_a_daemon(|daemon| {
        for verb in ["show", "verify", "protect", "insert", "remove"] {
            refuses(daemon.run(&format!("cartridge {verb} NONE")), &["NONE"]);
        }
        assert!(!daemon.path("cartridges/NONE").exists());
    });
}

#[test]
fn the_tab_is_set_and_cleared() {
    with_and_without_a_daemon(|daemon| {
        for (option, protected) in [("", true), ("", true), ("--off", false)] {
            let protect = format!("cartridge protect TAPE02 {option}");
            daemon.run(&protect).succeeds();
            assert_eq!(show(daemon, "TAPE02")["protected"], protected);
        }
    });
}

#[test]
fn a_removed_cartridge_keeps_its_data_and_can_go_into_a_lone_drive() {
    let drive = Drive::new("dlt-s4");
    let daemon = &drive.daemon;
    drive.append("b|b");
    daemon.run("cartridge new T2 --for dlt-s4").succeeds();
    refuses(daemon.run("cartridge insert T2"), &["drive0"]);
    drive.send(prevent_removal(true)).good();
    refuses(daemon.run("cartridge remove T1"), &["prevent"]);
    drive.send(prevent_removal(false)).good();

    for (out, into, layout) in [("T1", "T2", ""), ("T2", "T1", "b|b")] {
        daemon.run(&format!("cartridge remove {out}")).succeeds();
        let insert = format!("cartridge insert {into} --into drive0");
        daemon.run(&insert).succeeds();
        assert_eq!(drive.attentions(0), [(0x28, 0x00)]);
        assert_eq!(drive.layout(), layout);
    }
}

#[test]
fn a_loaded_cartridge_can_be_shown_without_disturbing_its_writer() {
    let drive = Drive::new("lto-7");
    drive.append("bb|");
    let partition = &show(&drive.daemon, "T1")["partitions"][0];
    assert_eq!([&partition["blocks"], &partition["filemarks"]], [2, 1]);
    drive.append("b");
    assert_eq!(drive.layout(), "bb|b");
}

#[test]
fn a_mistyped_barcode_gets_the_nearest() {
    with_and_without_a_daemon(|daemon| {
        for verb in ["show", "protect", "remove"] {
            refuses(daemon.run(&format!("cartridge {verb} tape02")), &["did you mean `TAPE02`"]);
        }
    });
}
