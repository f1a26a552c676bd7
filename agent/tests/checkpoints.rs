use bytes::Bytes;
use dnewton_agent::checkpoint::{self, Identity, Store, Unreadable, unseal};
use dnewton_proto::control::Claim;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::path::Path;

fn body(instance: u64) -> Vec<Bytes> {
    checkpoint::encode(
        &Identity::new(&Claim::Name("a".into()), instance, 1, None),
        None,
    )
}

fn seal(generation: u64, pieces: &[Bytes]) -> Vec<u8> {
    let mut bytes = Vec::new();
    checkpoint::seal(generation, pieces, &mut bytes).unwrap();
    bytes
}

fn latest(folder: &Path) -> Result<(u64, bool), String> {
    Store::open(folder)
        .map(|opened| {
            (
                opened.latest.unwrap().header.identity.instance,
                opened.notice.is_some(),
            )
        })
        .map_err(|error| error.to_string())
}

#[test]
fn a_damaged_checkpoint_falls_back_to_the_one_before() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path()).unwrap().store;
    (1..=4).for_each(|instance| store.write(&body(instance)).unwrap());
    assert!(latest(folder.path()).unwrap_err().contains("another agent"));
    drop(store);
    assert_eq!(latest(folder.path()), Ok((4, false)));
    std::fs::write(folder.path().join("checkpoint-a"), &seal(4, &body(4))[..20]).unwrap();
    assert_eq!(latest(folder.path()), Ok((3, true)));
    std::fs::write(folder.path().join("checkpoint-b"), "").unwrap();
    assert!(latest(folder.path()).unwrap_err().contains("no checkpoint"));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_cut_or_flipped_bit_is_noticed(instance: u64, place: prop::sample::Index, bit in 0..8u8) {
        let mut bytes = seal(1, &body(instance));
        let place = place.index(bytes.len());
        prop_assert_eq!(unseal(&bytes[..place]).err(), Some(Unreadable::Damaged));
        bytes[place] ^= 1u8 << bit;
        prop_assert_eq!(unseal(&bytes).err(), Some(Unreadable::Damaged));
    }

    #[test]
    fn garbage_under_a_sound_checksum_is_refused(garbage in prop::collection::vec(any::<u8>(), 0..200)) {
        let run = r#""run":{"id":1,"scenario":1,"left_out":[],"names":[],"x":[],"round":0}"#;
        let header = String::from_utf8_lossy(&body(1)[0]).replace("\"run\":null", run);
        prop_assert_eq!(unseal(&seal(1, &[header.into(), garbage.into()])).err(), Some(Unreadable::Damaged));
    }
}
