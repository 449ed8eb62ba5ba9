//! `tape-interference`.

use super::*;

const FOUND: &[&str] = &["tape-interference"];

fn block() -> Request {
    write_block(&[1; 512])
}

fn read() -> Request {
    read_block(512)
}

fn all_good(vm: &Vm, requests: impl IntoIterator<Item = Request>) {
    requests.into_iter().for_each(|request| drop(vm.send(request).good()));
}

#[test]
fn taking_turns_file_by_file_is_safe() {
    let (daemon, [a, b], recorder) = recorded(Lto7);
    for vm in [&a, &b, &a] {
        all_good(vm, [block(), block(), write_filemarks(1)]);
    }
    all_good(&b, [rewind(), read(), read()]);
    b.send(read()).sense(0x00, 0x00, 0x01);
    // As `tar` does, it stops short of the filemark.
    all_good(&a, [read()]);
    all_good(&b, [rewind()]);
    all_good(&a, [rewind(), read()]);
    all_good(&b, [space_to_end_of_data(), block(), write_filemarks(1)]);
    daemon.judge(recorder, "", &[]);
}

#[test]
fn nobody_may_move_or_write_a_tape_under_a_writer() {
    for intrusion in [rewind(), block(), write_filemarks(1), locate(0), load(false)] {
        let (daemon, [a, b], recorder) = recorded(Lto7);
        // A flush does not end the file.
        all_good(&a, [block(), write_filemarks(0)]);
        all_good(&b, [intrusion]);
        has(&daemon.judge(recorder, "", FOUND)["findings"][0], json!({"initiators": ["b", "a"]}));
    }
}

#[test]
fn what_moves_nothing_disturbs_nobody() {
    let (daemon, [a, b], recorder) = recorded(Lto7);
    all_good(&a, [block()]);
    all_good(&b, [read_position(), test_unit_ready(), space_to_end_of_data(), write_filemarks(0), rewind().lun(1)]);
    b.send(read()).sense(0x08, 0x00, 0x05);
    a.send(reserve6()).good();
    b.send(rewind()).conflict();
    all_good(&a, [block(), write_filemarks(1)]);
    daemon.judge(recorder, "", &[]);
}

#[test]
fn a_reader_is_disturbed_if_it_reads_on() {
    for intrusion in [rewind(), space_to_end_of_data()] {
        let (daemon, [a, b], recorder) = recorded(Lto7);
        all_good(&a, [block(), block(), write_filemarks(1), rewind(), read()]);
        all_good(&b, [intrusion]);
        a.send(read());
        assert_eq!(proof(&daemon.judge(recorder, "", FOUND)).len(), 3);
    }
}

#[test]
fn a_writer_that_is_fenced_or_has_rebooted_is_in_no_file() {
    let (daemon, [a, b], recorder) = recorded(Lto7);
    join(&a, &b);
    all_good(&a, [block()]);
    fence_a(&b);
    all_good(&b, [rewind(), block()]);
    b.reboot();
    a.reboot();
    a.clear_attentions();
    all_good(&a, [rewind()]);
    daemon.judge(recorder, "", &[]);
}

#[test]
fn the_robot_interferes_for_its_sender_and_the_operator_does_not() {
    for rules in [FOUND, &[]] {
        let (daemon, [a, b], recorder) = recorded(SuperLoader);
        all_good(&a, [move_medium(0x100, 0x20)]);
        a.clear_attentions();
        all_good(&a, [block().lun(1)]);
        if rules.is_empty() {
            ["cartridge remove TAPE", "cartridge insert TAPE"]
                .iter()
                .for_each(|line| drop(daemon.run(line).succeeds()));
            b.clear_attentions();
            all_good(&b, [move_medium(0x100, 0x20)]);
        }
        all_good(&b, [move_medium(0x20, 0x100)]);
        let verdict = daemon.judge(recorder, "", rules);
        assert!(rules.is_empty() || verdict["findings"][0]["device"] == "other");
    }
}
