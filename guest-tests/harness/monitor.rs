//! QEMU's machine protocol, one command per connection.

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::{Deserializer, Value, json};

use super::DEADLINE;

pub fn execute(socket: &Path, command: &str, arguments: Value) -> Value {
    let stream = UnixStream::connect(socket).expect("QEMU is running");
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    let mut answers = Deserializer::from_reader(&stream)
        .into_iter::<Value>()
        .map(|message| message.expect("QEMU answers"))
        .filter(|message| message.get("event").is_none());
    answers.next().expect("QEMU greets");

    let mut ask = |command, arguments: Value| {
        let request = json!({ "execute": command, "arguments": arguments }).to_string();
        (&stream).write_all(request.as_bytes()).unwrap();
        let mut answer = answers.next().expect("QEMU answers");
        assert!(answer.get("error").is_none(), "{command}: {answer}");
        answer["return"].take()
    };
    ask("qmp_capabilities", json!({}));
    ask(command, arguments)
}
