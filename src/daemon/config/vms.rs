//! Checks the `[[vm]]` tables.

use toml::Spanned;

use super::checked::VmConfig;
use super::error::{Owners, SpanError};
use super::tables;
use crate::daemon::home::Home;
use crate::scsi::InitiatorId;

const MAX_VMS: usize = 256;
/// What fits in the address of a Unix socket.
const MAX_SOCKET_PATH: usize = 107;

pub fn check(tables: &[tables::Vm], home: &Home) -> Result<Vec<VmConfig>, SpanError> {
    if let Some(extra) = tables.get(MAX_VMS) {
        return Err(SpanError::at(&extra.name, format!("a bus has at most {MAX_VMS} VMs; run a second daemon")));
    }
    let given: Vec<u64> = tables.iter().filter_map(|vm| Some(*vm.id.as_ref()?.get_ref())).collect();
    // The IDs that a 6-byte RESERVE can name go first, from the highest priority down.
    let mut free_ids = (0..=7).rev().chain(8..).filter(|id| !given.contains(id));
    let mut owners = Owners::default();
    let check_one = |vm: &tables::Vm| {
        let name = vm.name.get_ref();
        owners.claim(format!("the name `{name}`"), name, &vm.name)?;
        if let Some(id) = &vm.id {
            owners.claim(format!("ID {}", id.get_ref()), name, id)?;
        }
        let socket = match &vm.socket {
            Some(socket) => Spanned::new(socket.span(), home.resolve(socket.get_ref())),
            None => Spanned::new(vm.name.span(), home.default_socket(name)),
        };
        let (path, length) = (socket.get_ref().display(), socket.get_ref().as_os_str().len());
        if length > MAX_SOCKET_PATH {
            let problem = format!("the socket path {path} is too long ({length} bytes, at most {MAX_SOCKET_PATH})");
            return Err(SpanError::at(&socket, format!("{problem}; give the VM a shorter `socket`")));
        }
        owners.claim(format!("the socket {path}"), name, &socket)?;
        Ok(VmConfig {
            name: name.clone(),
            id: InitiatorId(vm.id.as_ref().map(|id| *id.get_ref()).or_else(|| free_ids.next()).unwrap_or_default()),
            on_reset: vm.on_reset,
            on_power_off: vm.on_power_off,
            socket: socket.into_inner(),
            socket_group: vm.socket_group.clone(),
        })
    };
    tables.iter().map(check_one).collect()
}
