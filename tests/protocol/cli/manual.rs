//! Runs the manual's examples, each page on a fresh directory.

use std::path::Path;

use super::*;

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

fn pages() -> Vec<(String, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let paths =
        fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path()).chain([root.join("README.md")]);
    let pages = paths.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages.map(|path| (path.file_name().unwrap().display().to_string(), fs::read_to_string(path).unwrap())).collect()
}

/// The host's lines that use the program. Others are for a guest, or install something.
fn commands(page: &str) -> Vec<String> {
    let own = |line: &str| {
        let line = line.split(" #").next().unwrap().trim().replace("sudo vhost-tapectl", "vhost-tape");
        let line = line
            .replace("qemu-system-x86_64", "echo")
            .replace("/etc/mhvtl", "mhvtl")
            .replace("/opt/mhvtl", "mhvtl/tapes");
        line.contains("vhost-tape ").then(|| line.replace("| man -l -", "").replace("/tmp/", ""))
    };
    blocks(page, "sh")
        .iter()
        .flat_map(|block| block.lines())
        .filter(|line| !line.starts_with("sudo -u") && !line.starts_with("cargo"))
        .filter_map(own)
        .collect()
}

#[test]
fn every_command_in_the_manual_works_without_a_warning() {
    let mut count = 0;
    for (name, page) in pages() {
        let (mut daemon, commands, mut recorder) = (Daemon::unconfigured(), commands(&page), None);
        // What the examples take their reader to have.
        super::mhvtl::write_setup(&daemon.path("mhvtl"));
        shell(&daemon, "tar -cf backup mhvtl; tp512cvt backup; gzip <backup.tap >backup.tap.gz").succeeds();
        if !commands.iter().any(|line| line.starts_with("vhost-tape init") || line.starts_with("vhost-tape serve")) {
            daemon.serve();
        }
        for line in commands {
            println!("{name}: {line}");
            count += 1;
            recorder.take().into_iter().for_each(Recorder::stop);
            match line.split(' ').nth(1).unwrap() {
                "serve" => daemon.serve(),
                "record" => recorder = Some(daemon.record()),
                _ => assert_eq!(shell(&daemon, &line).succeeds().stderr, ""),
            }
        }
    }
    assert!(count > 30, "only {count} commands were found");
}

#[test]
fn every_configuration_in_the_manual_is_valid() {
    for (name, page) in pages() {
        for config in blocks(&page, "toml") {
            println!("{name}:\n{config}");
            // Only the package makes its group.
            let daemon = Daemon::configured(&config.replace("socket_group = \"vhost-tape\"", "socket_group = \"0\""));
            shell(&daemon, "umask 077; echo a-long-secret >secret").succeeds();
            assert_eq!(daemon.run("check").succeeds().stderr, "");
        }
    }
}
