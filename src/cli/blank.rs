//! The options that describe a new cartridge.

use super::output::Result;
use crate::daemon::config::parse_size;
use crate::daemon::find_model;
use crate::device::models::DriveModel;
use crate::media::Label;

#[derive(clap::Args)]
pub struct Blank {
    /// The drive that is to take it: dlt-s4, lto-7 or m2488
    #[arg(long = "for", value_name = "MODEL")]
    model: String,
    /// Such as 64M or 1.5TB [default: the model's real capacity]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    capacity: Option<u64>,
    /// Write once, read many: data can be added but never overwritten
    #[arg(long)]
    worm: bool,
}

impl Blank {
    pub fn model(&self) -> Result<&'static DriveModel> {
        Ok(find_model(&self.model)?)
    }

    pub fn label(&self) -> Result<Label> {
        let model = self.model()?;
        if self.worm && model.worm_medium_type.is_none() {
            return Err(format!("the {} takes no WORM cartridges", model.profile.name).into());
        }
        Ok(Label::blank(model.profile.name, self.capacity.unwrap_or(model.capacity), self.worm)?)
    }
}
