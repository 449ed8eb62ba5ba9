//! The promises about stored data, tried on a simulated disk.

mod damage;
mod power_loss;
mod replay;

pub use replay::assert_atomic;

use super::simulation::Simulation;
use super::{Block, Cartridge, Label, Object, Partition, Position, Result};

#[derive(Clone, Debug, PartialEq)]
enum Item {
    Block(Vec<u8>),
    Filemark,
    Damaged,
}

impl Item {
    /// Mostly small, and sometimes large enough that a part is written at once.
    fn random(rng: &mut fastrand::Rng) -> Self {
        let (length, highest) = match rng.u8(..20) {
            0..4 => return Self::Filemark,
            4 => (270_000, 255),
            5..9 => (rng.usize(1..3000), 0),
            _ => (rng.usize(1..700), 255),
        };
        let mut bytes: Vec<u8> = (0..length).map(|_| rng.u8(..=highest)).collect();
        bytes[0] = rng.u8(..);
        Self::Block(bytes)
    }

    fn write(&self, partition: &mut Partition, at: Position) -> Result {
        let Self::Block(bytes) = self else { return partition.write(at, None) };
        let mut block = Block::default();
        block.fill(bytes.len()).copy_from_slice(bytes);
        block.compress();
        partition.write(at, Some(&mut block)).and_then(|()| partition.store_batch())
    }
}

fn read_all(partition: &mut Partition) -> Result<Vec<Item>> {
    let (mut items, mut at, mut block) = (Vec::new(), Position::default(), Block::default());
    loop {
        let indexed = partition.locate(at.object)?;
        assert_eq!((indexed.object, indexed.filemarks), (at.object, at.filemarks), "the index is wrong");
        let (object, next) = partition.read(indexed, &mut block)?;
        items.push(match object {
            Object::EndOfData => return Ok(items),
            Object::Filemark => Item::Filemark,
            Object::Block if block.expand() => Item::Block(block.payload().to_vec()),
            Object::Block | Object::Damaged => Item::Damaged,
        });
        at = next;
    }
}

fn blank_cartridge() -> Simulation {
    let disk = Simulation::default();
    Cartridge::create(&disk, &Label::blank("lto-7", 1 << 30, false).unwrap(), true).unwrap();
    disk
}

fn open(disk: &Simulation) -> Result<Cartridge> {
    Cartridge::open(disk.directory(), None)
}
