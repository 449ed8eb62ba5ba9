//! Blocks are encoded and decoded on every core, and nothing that a host can observe shows it.

use std::process::Command;

use super::*;

/// Blocks of many lengths, of which none, a part or all shrinks.
fn mixed_blocks(count: u64) -> Vec<Vec<u8>> {
    let mut rng = fastrand::Rng::with_seed(12);
    let block = |seed| {
        let len = *rng.choice(&[700, 10_240, 65_536, 262_144, 262_144]).unwrap();
        let mut block = noise(seed, len * rng.usize(..=4) / 4);
        block.resize(len, seed as u8);
        block
    };
    (0..count).map(block).collect()
}

fn used(drive: &Drive) -> u64 {
    drive.daemon.device_status("drive0")["drive"]["used"].as_u64().unwrap()
}

/// How many blocks go on before the early warning and before the end, and the capacity that they take.
fn fill(drive: &Drive, between: impl Fn()) -> [u64; 3] {
    let blocks = mixed_blocks(900);
    let answers = blocks.iter().map(|block| {
        between();
        drive.send(write_block(block)).sense_code()
    });
    let answers: Vec<_> = answers.take_while(|sense| *sense != Some((0x0D, 0x00, 0x02))).collect();
    let good = answers.iter().take_while(|sense| sense.is_none()).count();
    assert!(good < answers.len() && answers.len() < blocks.len());
    assert!(answers[good..].iter().all(|sense| *sense == Some((0x00, 0x00, 0x02))));
    drive.send(rewind()).good();
    assert!(drive.read_to_the_end() == blocks[..answers.len()]);
    [good as u64, answers.len() as u64, used(drive)]
}

#[test]
fn the_warning_and_the_end_come_at_the_same_block_whatever_the_pace_and_the_cores() {
    let drive = || Drive::with("lto-7", "--capacity 32MiB");
    let streaming = fill(&drive(), || {});

    let stepping = drive();
    assert_eq!(fill(&stepping, || _ = stepping.position()), streaming);

    // The daemon counts its cores at its first large block.
    let one_core = drive();
    let core = rustix::thread::sched_getcpu().to_string();
    Outcome::of(Command::new("taskset").args(["-apc", &core, &one_core.daemon.pid().to_string()])).succeeds();
    assert_eq!(fill(&one_core, || {}), streaming);
}

#[test]
fn read_position_counts_every_accepted_block_as_buffered_until_a_flush() {
    let (drive, blocks) = (Drive::new("lto-7"), mixed_blocks(60));
    drive.switch_off_write_delay();
    blocks.iter().for_each(|block| _ = drive.send(write_block(block)).good());
    // The next object, the next to reach the tape, and the objects and bytes in between.
    let position = || {
        let reply = drive.send(read_position()).good();
        [4..8, 8..12, 13..16, 16..20].map(|field| reply.number(field))
    };
    assert_eq!(position(), [60, 0, 60, blocks.concat().len() as u64]);
    drive.send(write_filemarks(0)).good();
    assert_eq!(position(), [60, 60, 0, 0]);
    assert!(drive.restarted(|_| {}).read_to_the_end() == blocks);
}

#[test]
fn a_block_is_written_with_the_settings_that_held_when_it_was_accepted() {
    let (drive, zeros) = (Drive::new("lto-7"), vec![0; 1 << 18]);
    let write_four = || (0..4).for_each(|_| _ = drive.send(write_block(&zeros)).good());
    write_four();
    drive.send(set_encryption(MIXED, &[7; 32])).good();
    write_four();
    drive.send(rewind()).good();
    drive.send(set_encryption(ENCRYPTION_OFF, &[])).good();
    (0..4).for_each(|_| _ = drive.send(read_block(zeros.len())).good().returns(&zeros));
    drive.send(read_block(zeros.len())).sense(0x07, 0x74, 0x01);
}

/// Twelve blocks of one length, of which the first six have been read.
fn halfway(drive: Drive, meanwhile: impl FnOnce(Drive) -> Drive) -> Drive {
    (0..12).for_each(|seed| _ = drive.send(write_block(&noise(seed, 100_000))).good());
    drive.send(rewind()).good();
    let drive = meanwhile(drive);
    (0..6).for_each(|seed| _ = drive.send(read_block(100_000)).good().returns(&noise(seed, 100_000)));
    drive
}

#[test]
fn blocks_decrypted_ahead_are_not_handed_out_once_the_key_is_gone() {
    let drive = Drive::new("lto-7");
    drive.send(set_encryption(MIXED, &[7; 32])).good();
    let drive = halfway(drive, |drive| drive);
    drive.send(set_encryption(ENCRYPTION_OFF, &[])).good();
    drive.send(read_block(100_000)).sense(0x07, 0x74, 0x01);
    assert_eq!(drive.position(), 6);
}

#[test]
fn blocks_read_ahead_are_not_handed_out_once_overwritten() {
    let drive = halfway(Drive::new("lto-7"), |drive| drive);
    drive.send(write_block(b"new")).good();
    drive.send(locate(6)).good();
    assert_eq!(drive.read_to_the_end(), [b"new"]);
}

#[test]
fn damage_ahead_is_reported_at_its_block_and_reading_goes_on_after_it() {
    let damage = |daemon: &Daemon| edit_file(&daemon.path("cartridges/T1/0.data"), |data| data[750_000] ^= 1);
    let drive = halfway(Drive::new("lto-7"), |drive| drive.restarted(damage));
    drive.send(read_block(100_000)).good().returns(&noise(6, 100_000));
    drive.send(read_block(100_000)).sense(0x03, 0x11, 0x00);
    drive.send(read_block(100_000)).good().returns(&noise(8, 100_000));
}
