//! `init`, `check`, and configurations as people write them.

use super::*;

const VALID: &str = r#"[[vm]]
name = "node-a"
id = 7
[[vm]]
name = "node-b"
id = 6
[[drive]]
name = "drive0"
lun = 0
model = "lto-7"
[[changer]]
name = "library"
lun = 1
model = "generic"
slots = 2
drives = ["drive0"]
cartridges = ["T1", "T2"]
[[disk]]
name = "quorum"
lun = 2
model = "atlas-10k-v"
size = "1MiB"
"#;

#[test]
fn every_preset_is_commented_and_valid() {
    for preset in ["default", "cluster", "lto"] {
        let daemon = Daemon::unconfigured();
        daemon.run(&format!("init --preset {preset}")).succeeds();
        daemon.run("check").succeeds();
        let files = files_under(&daemon.dir()).into_values();
        let [config] = &files.collect::<Vec<_>>()[..] else {
            panic!("neither command makes another file");
        };
        assert!(config.starts_with(b"# "));
    }
}

#[test]
fn serve_writes_the_default_configuration_if_there_is_none() {
    let mut daemon = Daemon::unconfigured();
    refuses(daemon.run("check"), &["vhost-tape.toml", "init"]);
    daemon.serve();
    let vm = daemon.boot("node-b");
    vm.send(move_medium(0x0103, 0x0020).lun(1)).good();
    let loaded = &daemon.device_status("drive0")["drive"]["cartridge"];
    assert_eq!(loaded, "TAPE04");
}

#[test]
fn init_never_overwrites_a_configuration() {
    let daemon = Daemon::configured(VALID);
    refuses(daemon.run("init"), &["vhost-tape.toml", "exists"]);
    let config = fs::read_to_string(daemon.path("vhost-tape.toml"));
    assert_eq!(config.unwrap(), VALID);
}

#[test]
fn a_mistake_gets_one_line_with_its_place_and_the_nearest_valid_word() {
    let long_socket = format!("socket = '/tmp/{}'", "s".repeat(120));
    let mistakes: [(usize, &str, &[&str]); 26] = [
        (1, "[[vms]]", &["vms", "`vm`"]),
        (2, "name = node-a", &[]),
        (2, "name = '../up'", &["../up"]),
        (3, "id = -1", &["-1"]),
        (3, "on_reset = 'hard-rest'", &["hard-rest", "hard-reset"]),
        (3, &long_socket, &["socket", "long"]),
        (5, "name = 'node-a'", &["node-a"]),
        (6, "id = 7", &["7", "node-a"]),
        (9, "lnu = 0", &["lnu", "`lun`"]),
        (9, "lun = '0'", &["whole number", "without quotes"]),
        (9, "lun\u{A0}= 0", &["U+00A0"]),
        (9, "lun = 70000", &["70000"]),
        (10, "model = 'lot-7'", &["lot-7", "lto-7"]),
        (10, "model = 'superloader'", &["superloader"]),
        (12, "name = 'drive0'", &["drive0"]),
        (13, "lun = 0", &["drive0"]),
        (15, "slots = 10001", &["10000"]),
        (15, "vendor = 'far too long a name'", &["8"]),
        (16, "drives = ['drive9']", &["drive9", "drive0"]),
        (16, "drives = ['drive0', 'drive0']", &["drive0"]),
        (17, "cartridges = ['T1', 'T1']", &["T1"]),
        (17, "cartridges = ['T1', 'T2', 'T3']", &["slots"]),
        (17, "cartridges = ['a/b']", &["a/b"]),
        (22, "size = '64 parsecs'", &["parsecs"]),
        (22, "size = '0'", &[]),
        (22, "size = '99999999999TB'", &["99999999999TB"]),
    ];
    for (line, text, parts) in mistakes {
        println!("{text}");
        let mut lines: Vec<_> = VALID.lines().collect();
        lines[line - 1] = text;
        let daemon = Daemon::configured(&lines.join("\n"));
        let place = format!("vhost-tape.toml:{line}");
        for command in ["check", "serve"] {
            refuses(daemon.run(command), &[&[&*place], parts].concat());
        }
        assert!(!daemon.path("cartridges/T1").exists());
    }
}

#[test]
fn a_configuration_means_the_same_however_an_editor_saved_it() {
    let windows = format!("\u{FEFF}# Büro\n{VALID}").replace('\n', "\r\n");
    let utf_16 = |order: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(order).collect();
    let shouted = VALID.replace("lto-7", "LTO-7").replace("atlas", "Atlas");
    let forms: [Vec<u8>; 4] =
        [windows.clone().into(), utf_16(u16::to_le_bytes), utf_16(u16::to_be_bytes), shouted.into()];
    let mut daemon = Daemon::start(VALID);
    let expected = daemon.status();
    for form in forms {
        daemon.configure(form);
        daemon.restart();
        assert_eq!(daemon.status(), expected);
    }
}

#[test]
fn a_configuration_in_a_legacy_code_page_is_refused_by_line() {
    let daemon = Daemon::unconfigured();
    daemon.configure(b"[[vm]]\nname = 'B\xFCro'\n");
    refuses(daemon.run("check"), &["vhost-tape.toml:2", "UTF-8"]);
}

#[test]
fn an_empty_file_is_not_taken_for_an_empty_bus() {
    refuses(Daemon::configured("\r\n").run("check"), &["vhost-tape.toml", "empty"]);
}

#[test]
fn vms_without_an_id_count_down_from_seven_and_then_up() {
    let vms = (0..9).map(|number| format!("[[vm]]\nname = 'n{number}'\n"));
    let daemon = Daemon::start(&(vms.collect::<String>() + VALID));
    let ids = (0..9).map(|number| daemon.vm_status(&format!("n{number}"))["id"].clone());
    assert_eq!(ids.collect::<Vec<_>>(), [5, 4, 3, 2, 1, 0, 8, 9, 10]);
}

#[test]
fn cartridges_can_live_elsewhere() {
    let shelf = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(&format!("cartridge_dir = {:?}\n{VALID}", shelf.path()));
    daemon.run("cartridge new T3 --for m2488").succeeds();
    assert!(shelf.path().join("T1").is_dir() && shelf.path().join("T3").is_dir());
    assert!(!daemon.path("cartridges").exists());
}

#[test]
fn a_socket_path_never_replaces_a_file_of_another_kind() {
    let daemon = Daemon::unconfigured();
    let precious = daemon.path("precious");
    daemon.configure(VALID.replace("id = 7", &format!("socket = {precious:?}")));
    fs::write(&precious, "keep me").unwrap();
    daemon.run("serve").fails_with("precious");
    assert_eq!(fs::read_to_string(precious).unwrap(), "keep me");
}

#[test]
fn check_refuses_what_serve_would_with_the_remedy() {
    for (key, cause) in [
        ("socket_group = 'no-such-group'", "no-such-group"),
        ("socket = 'nowhere/a.sock'", "does not exist"),
        ("socket = 'run/control'", "in use"),
        ("socket = ''", "not a socket"),
        ("cartridge_dir = 'tapes'", "before the first table"),
    ] {
        refuses(Daemon::configured(&VALID.replace("id = 7", key)).run("check"), &[cause]);
    }
    refuses(Daemon::configured("[vm]\nname = 'a'").run("check"), &["toml:1", "[[vm]]"]);
}

#[test]
fn a_tilde_is_the_users_home() {
    let daemon = Daemon::configured(&format!("cartridge_dir = '~/tapes'\n{VALID}"));
    Outcome::of(daemon.command("cartridge new T3 --for m2488").env("HOME", daemon.path("user"))).succeeds();
    assert!(daemon.path("user/tapes/T3").is_dir());
}

#[test]
fn an_id_may_have_all_64_bits() {
    let daemon = Daemon::start(&VALID.replace("id = 7", "id = 0xFFFF_FFFF_FFFF_FFFF"));
    assert_eq!(daemon.vm_status("node-a")["id"], u64::MAX);
}
