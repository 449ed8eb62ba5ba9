//! Compression, which every drive has.

use super::*;

fn stored_size(drive: &Drive, data: &[u8]) -> u64 {
    drive.send(rewind()).good();
    drive.send(write_block(data)).good();
    drive.send(rewind()).good();
    drive.send(read_block(data.len())).good().returns(data);
    let status = drive.daemon.device_status("drive0");
    status["drive"]["used"].as_u64().unwrap() - 40
}

#[test]
fn a_block_is_stored_smaller_only_if_compression_is_on_and_helps() {
    for_each_model(|drive| {
        let text = b"the same line, over and over\n".repeat(2000);
        assert!(stored_size(&drive, &text) < 5_800);
        assert_eq!(stored_size(&drive, &noise(1, 58_000)), 58_000);
        drive.set_compression(false);
        assert_eq!(stored_size(&drive, &text), 58_000);
    });
}

#[test]
fn compression_resumes_at_once_after_data_that_does_not_shrink() {
    let drive = Drive::new("lto-7");
    for seed in 0..2 {
        assert_eq!(stored_size(&drive, &noise(seed, 1 << 18)), 1 << 18);
    }
    assert!(stored_size(&drive, &[0; 1 << 18]) < 2_000);
    let ends_in_noise = [vec![0; 200_000], noise(2, 50_000)].concat();
    assert!(stored_size(&drive, &ends_in_noise) < 52_000);
}

#[test]
fn a_long_block_that_only_looks_random_in_most_places_still_shrinks() {
    let drive = Drive::new("lto-7");
    let long = |piece: &[u8]| piece.iter().copied().cycle().take(1 << 18).collect::<Vec<u8>>();
    assert!(stored_size(&drive, &long(&Vec::from_iter(0..=255))) < 2_000);
    assert!(stored_size(&drive, &long(&noise(1, 4096))) < 70_000);
    // A tenth is zeros: in one piece at any place, or at the end of every page.
    for start in (0..230_000).step_by(10_000) {
        let mut block = noise(2, 1 << 18);
        block[start..][..26_000].fill(0);
        assert!(stored_size(&drive, &block) < 240_000, "at {start}");
    }
    let mut block = noise(3, 1 << 18);
    block.chunks_mut(4096).for_each(|page| page[3696..].fill(0));
    assert!(stored_size(&drive, &block) < 250_000);
}

#[test]
fn a_block_over_8_mib_is_stored_as_it_is() {
    let drive = Drive::new("dlt-s4");
    assert!(stored_size(&drive, &vec![0; 8 << 20]) < 40_000);
    assert_eq!(stored_size(&drive, &vec![0; 9 << 20]), 9 << 20);
}

#[test]
fn a_cartridge_holds_more_than_its_capacity_of_data_that_shrinks() {
    let drive = Drive::with("lto-7", "--capacity 1MiB");
    let zeros = vec![0; 1 << 18];
    for _ in 0..40 {
        drive.send(write_block(&zeros)).good();
    }
    // Switching it off governs writing only.
    drive.set_compression(false);
    drive.send(locate(39)).good();
    drive.send(read_block(zeros.len())).good().returns(&zeros);
}

#[test]
fn both_pages_show_and_switch_the_same_setting() {
    let drive = Drive::new("lto-7");
    let switches = || {
        let dce_and_dcc = drive.mode_page(COMPRESSION)[2];
        [dce_and_dcc, drive.mode_page(CONFIGURATION)[14]]
    };
    assert_eq!(switches(), [0xC0, 1]);
    drive.set_compression(false);
    assert_eq!(switches(), [0x40, 0]);
    drive.edit_page(CONFIGURATION, |page| page[14] = 1).good();
    assert_eq!(switches(), [0xC0, 1]);
}

#[test]
fn a_page_that_leaves_the_switch_alone_does_not_undo_the_other() {
    let drive = Drive::new("lto-7");
    let (mut compression, mut configuration) = (drive.mode_page(COMPRESSION), drive.mode_page(CONFIGURATION));
    compression[2] &= 0x7F;
    configuration[7] = 50; // the write delay
    drive.send(mode_select(&[bytes("00 00 10 00"), compression, configuration].concat())).good();
    let now = drive.mode_page(CONFIGURATION);
    assert_eq!([now[7], now[14]], [50, 0]);
}

#[test]
fn the_log_page_tells_how_well_the_data_shrank() {
    let drive = Drive::new("lto-7");
    let data = [noise(1, 1_100_000), vec![0; 1_100_000]].concat();
    let stored = stored_size(&drive, &data);
    let ratio = 220_000_000 / stored;
    assert!((190..200).contains(&ratio));
    // The ratios; then megabytes and bytes to the host, from the tape, from the host and to the tape.
    let amounts = [2, 200_000, 1, stored - 1_000_000];
    let counted: Vec<u64> = (0..10).map(|parameter| drive.counter(0x1B, parameter)).collect();
    assert_eq!(counted, [&[ratio; 2][..], &amounts, &amounts].concat());
}
