//! What a unit says of its target ports once it has several. All are as good as each other, so they form one group.

use crate::scsi::spc::{
    DesignatorHeader, ExtendedPortGroupHeader, ListHeader, PortGroupDescriptor, PortIdentifier, ReportPortGroups,
};
use crate::scsi::{Command, Failure, Layout, Result, TargetPort};

const GROUP: u16 = 1;

/// For the device identification page.
pub fn port_designators(port: TargetPort, has_groups: bool) -> Vec<u8> {
    const RELATIVE_PORT: u8 = 4;
    const PORT_GROUP: u8 = 5;
    let designator = |(designator_type, number): (u8, u16)| {
        DesignatorHeader { code_set: 1, association: 1, designator_type }
            .followed_by(PortIdentifier { number }.to_bytes())
    };
    [(RELATIVE_PORT, port.0)]
        .into_iter()
        .chain(has_groups.then_some((PORT_GROUP, GROUP)))
        .flat_map(designator)
        .collect()
}

pub fn report_port_groups(command: &mut Command, ports: &[TargetPort]) -> Result {
    const LENGTH_ONLY: u8 = 0;
    const EXTENDED: u8 = 1;
    let cdb: ReportPortGroups = command.cdb.fields();
    let group = PortGroupDescriptor { access_state: 0, ao_sup: true, group: GROUP, port_count: ports.len() }
        .followed_by(ports.iter().flat_map(|port| PortIdentifier { number: port.0 }.to_bytes()));
    let data = match cdb.format {
        LENGTH_ONLY => ListHeader {}.followed_by(group),
        EXTENDED => ExtendedPortGroupHeader { format_type: EXTENDED }.followed_by(group),
        _ => return Err(Failure::in_cdb(ReportPortGroups::format)),
    };
    command.reply(&data, cdb.allocation_length)
}
