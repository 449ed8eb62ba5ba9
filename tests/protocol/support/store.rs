//! A real SeaweedFS on loopback, which the tests of one process share, and rclone to look into it.

use std::fs;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use super::{Outcome, free_port, wait_until};

pub const ACCESS_KEY: &str = "MADEUPACCESSKEY00001";
pub const SECRET_KEY: &str = "made/up+secret/key/for/the/tests/0000001";

/// Ends the server and removes its files when standard input ends, however the tests do.
const KEEPER: &str = r#""$@" >log 2>&1 & read -r _; kill -9 $!; wait; rm -rf "$PWD""#;
const CERTIFICATES: &str = "
    new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2'
    $new -subj /CN=ca -keyout ca.key -out ca.pem
    $new -subj /CN=store -keyout tls.key -out tls.pem -CA ca.pem -CAkey ca.key \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";

pub struct Store {
    pub port: u16,
    pub tls_port: u16,
    directory: PathBuf,
    _keeper: Child,
}

fn program(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/store/bin").join(name);
    assert!(path.exists(), "{} is missing: `make test` installs it", path.display());
    path
}

impl Store {
    pub fn shared() -> &'static Self {
        static STORE: LazyLock<Store> = LazyLock::new(Store::start);
        &STORE
    }

    fn start() -> Self {
        let (directory, port, tls_port) = (tempfile::tempdir().unwrap().keep(), free_port(), free_port());
        Outcome::of(Command::new("sh").args(["-ec", CERTIFICATES]).current_dir(&directory)).succeeds();
        let options = format!(
            "server -dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.peers=none
            -master.volumeSizeLimitMB=4096 -volume.max=100 -filer.localSocket=filer.sock -s3 -s3.localSocket=s3.sock
            -s3.port={port} -s3.port.https={tls_port} -s3.cert.file=tls.pem -s3.key.file=tls.key -s3.port.iceberg=0"
        );
        let ports = "master.port master.port.grpc volume.port volume.port.grpc filer.port filer.port.grpc s3.port.grpc"
            .split(' ');
        let mut command = Command::new("sh");
        command.args(["-c", KEEPER, "sh"]).arg(program("weed")).args(options.split_whitespace());
        command.args(ports.map(|name| format!("-{name}={}", free_port())));
        Self::give_keys(command.env_clear().env("PATH", std::env::var("PATH").unwrap()).current_dir(&directory));
        let _keeper = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let store = Self { port, tls_port, directory, _keeper };
        wait_until("the store listens", || {
            [port, tls_port].iter().all(|port| TcpStream::connect(("127.0.0.1", *port)).is_ok())
        });
        store.rclone(&["mkdir", "store:tapes"]);
        store.write("ready", b"yes");
        store
    }

    /// In place of any that the user has.
    pub fn give_keys(command: &mut Command) -> &mut Command {
        command
            .env("AWS_ACCESS_KEY_ID", ACCESS_KEY)
            .env("AWS_SECRET_ACCESS_KEY", SECRET_KEY)
            .env_remove("AWS_SESSION_TOKEN")
    }

    /// The `[vault]` table of a vault under this prefix.
    pub fn table(&self, prefix: &str) -> String {
        format!("[vault]\nurl = 's3://tapes/{prefix}'\nendpoint = 'http://127.0.0.1:{}'\n", self.port)
    }

    pub fn ca_file(&self) -> PathBuf {
        self.directory.join("ca.pem")
    }

    /// It knows the store as `store:`.
    #[track_caller]
    pub fn rclone(&self, arguments: &[&str]) -> String {
        let mut command = Command::new(program("rclone"));
        command.env_clear().args(["--config", "/dev/null"]).args(arguments);
        let endpoint = format!("http://127.0.0.1:{}", self.port);
        let settings = [("TYPE", "s3"), ("PROVIDER", "SeaweedFS"), ("ENDPOINT", &endpoint)];
        for (name, value) in [("ACCESS_KEY_ID", ACCESS_KEY), ("SECRET_ACCESS_KEY", SECRET_KEY)].iter().chain(&settings)
        {
            command.env(format!("RCLONE_CONFIG_STORE_{name}"), value);
        }
        Outcome::of(&mut command).succeeds().stdout
    }

    /// Those under a folder, from the bucket's root.
    pub fn keys(&self, folder: &str) -> Vec<String> {
        let names = self.rclone(&["lsf", "-R", "--files-only", &format!("store:tapes/{folder}")]);
        names.lines().map(|name| format!("{folder}/{name}")).collect()
    }

    pub fn read(&self, key: &str) -> Vec<u8> {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("object");
        self.rclone(&["copyto", &format!("store:tapes/{key}"), path.to_str().unwrap()]);
        fs::read(path).unwrap()
    }

    pub fn write(&self, key: &str, bytes: &[u8]) {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, bytes).unwrap();
        self.rclone(&["copyto", "--ignore-times", file.path().to_str().unwrap(), &format!("store:tapes/{key}")]);
    }

    pub fn delete(&self, key: &str) {
        self.rclone(&["deletefile", &format!("store:tapes/{key}")]);
    }

    pub fn upload(&self, directory: &Path, folder: &str) {
        self.rclone(&["copy", "--no-check-dest", directory.to_str().unwrap(), &format!("store:tapes/{folder}")]);
    }
}
