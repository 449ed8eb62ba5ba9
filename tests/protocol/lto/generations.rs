//! LTO-5 to LTO-9, their cartridges, and what a barcode says.

use super::*;

/// A drive with a cartridge that `cartridge new` has made from these arguments, of which the first is the barcode.
fn holding(model: &str, arguments: &str) -> Daemon {
    let barcode = arguments.split(' ').next().unwrap();
    let daemon = Daemon::configured(&format!(
        "{TWO_VMS}[[drive]]\nname = 'drive0'\nlun = 0\nmodel = '{model}'\n[[changer]]\nname = 'changer'\nlun = 1
         model = 'generic'\ndrives = ['drive0']\ncartridges = ['{barcode}']"
    ));
    daemon.run(&format!("cartridge new {arguments}")).succeeds();
    daemon
}

fn move_in(drive: &Drive) -> Reply {
    let reply = drive.send(move_medium(0x1000, 0x0100).lun(1));
    drive.attentions(0);
    reply
}

/// The medium type and the density code.
fn format_of(drive: &Drive) -> [u8; 2] {
    let header = drive.send(mode_sense(NO_PAGE)).good().data;
    [header[1], header[4]]
}

#[test]
fn each_generation_has_its_name_format_capacity_and_partitions() {
    for (generation, format, gigabytes, partitions) in [
        (5, [0x58, 0x58], 1_500, 2),
        (6, [0x68, 0x5A], 2_500, 4),
        (7, [0x78, 0x5C], 6_000, 4),
        (8, [0x88, 0x5E], 12_000, 4),
        (9, [0x98, 0x60], 18_000, 4),
    ] {
        let drive = Drive::new(&format!("lto-{generation}"));
        let name = format!("IBM     ULT3580-TD{generation}     ");
        assert_eq!(&drive.send(inquiry()).good().data[8..32], name.as_bytes());
        assert_eq!(format_of(&drive), format);
        assert_eq!(drive.daemon.device_status("drive0")["drive"]["capacity"], gigabytes * 1_000_000_000u64);
        assert_eq!(drive.mode_page(PARTITIONS)[2] + 1, partitions);
    }
}

#[test]
fn each_drive_writes_reads_or_refuses_the_cartridges_that_the_real_one_does() {
    let suffixes = ["L3", "L4", "L5", "L6", "L7", "M8", "L8", "L9"];
    for (generation, uses) in [(5, "rww-----"), (6, "-rww----"), (7, "--rww---"), (8, "----www-"), (9, "------ww")] {
        for (suffix, usage) in suffixes.into_iter().zip(uses.chars()) {
            println!("{suffix} in an LTO-{generation}");
            let drive = Drive::serving(holding(&format!("lto-{generation}"), &format!("A00001{suffix}")));
            if usage == '-' {
                move_in(&drive).sense(0x05, 0x30, 0x00);
                continue;
            }
            move_in(&drive).good();
            drive.send(read_sili(512)).sense(0x08, 0x00, 0x05);
            for write in [write_block(b"data"), write_filemarks(1), erase()] {
                match usage {
                    'w' => drive.send(write).good(),
                    _ => drive.send(write).sense(0x07, 0x30, 0x05),
                };
            }
        }
    }
}

#[test]
fn what_an_lto_5_wrote_an_lto_7_reads_and_cannot_format() {
    let old = Drive::new("lto-5");
    old.record("bb|");
    let config = std::fs::read_to_string(Drive::directory("lto-7").path("vhost-tape.toml")).unwrap();
    let new = old.restarted(|daemon| daemon.configure(config));
    assert_eq!((new.layout().as_str(), format_of(&new), new.alerts()), ("bb|", [0x58, 0x58], vec![17]));
    new.send(rewind()).good();
    new.send(format_medium(0)).sense(0x07, 0x30, 0x06);
}

#[test]
fn the_densities_of_older_generations_are_reported_with_whether_they_are_written() {
    let report = Drive::new("lto-7").send(raw("44 00 0000000000 0400").data_in(0x400)).good().data;
    let densities: Vec<_> = report[4..].chunks(52).map(|density| (density[0], density[2], &density[24..32])).collect();
    assert_eq!(densities, [(0x58, 0x00, &b"U-516   "[..]), (0x5A, 0x80, b"U-616   "), (0x5C, 0xA0, b"U-732   ")]);
}

#[test]
fn the_barcode_chooses_the_medium_unless_the_model_is_given() {
    for (arguments, format) in [
        ("A00001L7", [0x78, 0x5C]),
        ("A00001LX", [0x7C, 0x5C]),
        ("A00001LY", [0x8C, 0x5E]),
        ("A00001M8", [0x78, 0x5D]),
        ("A00001L8 --worm", [0x8C, 0x5E]),
        ("A00001LX --for lto-8", [0x88, 0x5E]),
    ] {
        let drive = Drive::serving(holding("lto-8", arguments));
        move_in(&drive).good();
        assert_eq!(format_of(&drive), format, "{arguments}");
    }
    let daemon = holding("lto-9", "CLN001L1");
    assert_eq!(daemon.run("cartridge show CLN001L1 --json").succeeds().json()["cleanings_left"], 50);
    daemon.run("cartridge new DAILY").fails_with("--for");
}

#[test]
fn a_configuration_gets_cartridges_that_its_drives_can_write() {
    let daemon = Daemon::start(&format!(
        "{TWO_VMS}[[drive]]\nname = 'a'\nlun = 0\nmodel = 'lto-7'\n[[drive]]\nname = 'b'\nlun = 1\nmodel = 'lto-8'
         [[changer]]\nname = 'changer'\nlun = 2\nmodel = 'generic'\ndrives = ['a', 'b']
         cartridges = ['A1L5', 'A1L6', 'A1L8', 'A1L9', 'A1LY', 'DAILY']"
    ));
    for (barcode, model, worm) in [
        ("A1L5", "lto-7", false),
        ("A1L6", "lto-6", false),
        ("A1L8", "lto-8", false),
        ("A1L9", "lto-7", false),
        ("A1LY", "lto-8", true),
        ("DAILY", "lto-7", false),
    ] {
        let shown = daemon.run(&format!("cartridge show {barcode} --json")).succeeds().json();
        assert_eq!((&shown["model"], &shown["worm"]), (&model.into(), &worm.into()), "{barcode}");
    }
}
