use dnewton_proto::control::{FromAgent, ToAgent};
use dnewton_proto::dial::Dialer;
use dnewton_proto::handshake::{self, Answer, Hello, LinkHello};
use dnewton_proto::keys::{self, Keys, Party};
use dnewton_proto::link::{self, Frame};
use dnewton_proto::listener::{Arrival, Listener};
use dnewton_proto::public_key::Listed;
use dnewton_proto::{WIRE_VERSION, codec};
use dnewton_solver::collective::Message;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn hello() -> LinkHello {
    LinkHello {
        run: 7,
        epoch: 0,
        from: "a".into(),
        to: "b".into(),
        dimension: 2,
    }
}

fn data_frame(sequence: u64, values: Vec<f64>) -> Vec<u8> {
    let (message, mut bytes) = (
        Message {
            values,
            ..Message::default()
        },
        Vec::new(),
    );
    link::append_data(sequence, &link::encode_message(&message), &mut bytes);
    assert_eq!(
        bytes.len(),
        link::data_len(sequence, &message, &mut Vec::new())
    );
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_data_frame_round_trips_to_the_bit_and_no_part_of_it_is_a_frame(sequence: u64, values in prop::collection::vec(any::<f64>(), 0..9)) {
        let (bytes, mut message) = (data_frame(sequence, values.clone()), Message::default());
        let (body, rest) = codec::split_frame(&bytes, 1000).unwrap().unwrap();
        prop_assert_eq!((link::decode(body, &mut message), rest.len()), (Ok(Frame::Data { sequence }), 0));
        prop_assert!(message.values.iter().map(|value| value.to_bits()).eq(values.iter().map(|value| value.to_bits())));
        prop_assert!((0..bytes.len()).all(|cut| codec::split_frame(&bytes[..cut], 1000) == Ok(None)));
    }

    #[test]
    fn garbage_is_refused_or_finite(bytes in prop::collection::vec(prop_oneof![0..4u8, 250..=255u8], 0..40)) {
        let mut message = Message::default();
        if let Ok(Frame::Data { .. }) = link::decode(&bytes, &mut message) {
            prop_assert!(message.values.iter().all(|value| value.is_finite()));
        }
        let _ = (codec::decode::<ToAgent>(&bytes), codec::decode::<FromAgent>(&bytes));
        prop_assert!(handshake::decode::<Hello>(&bytes).is_err());
    }
}

#[test]
fn oversized_and_non_finite_frames_are_refused() {
    assert!(
        codec::split_frame(&u32::MAX.to_le_bytes(), 1000)
            .unwrap_err()
            .0
            .contains("limit is 1000")
    );
    for value in [f64::NAN, f64::INFINITY] {
        assert!(
            link::decode(
                &data_frame(0, vec![1.0, value])[4..],
                &mut Message::default()
            )
            .unwrap_err()
            .0
            .contains("not finite")
        );
    }
}

#[test]
fn the_handshake_checks_version_run_receiver_and_dimension() {
    let mut bytes = Vec::new();
    handshake::append(&Hello::Link(hello()), &mut bytes);
    assert_eq!(handshake::decode(&bytes[4..]), Ok(Hello::Link(hello())));
    bytes[8] += 1;
    assert!(
        handshake::decode::<Hello>(&bytes[4..])
            .unwrap_err()
            .0
            .contains(&format!("version {}", WIRE_VERSION + 1))
    );
    for wrong in [
        LinkHello { run: 8, ..hello() },
        LinkHello {
            to: "c".into(),
            ..hello()
        },
        LinkHello {
            dimension: 3,
            ..hello()
        },
    ] {
        assert!(wrong.check(&hello()).is_err());
    }
}

#[tokio::test]
async fn only_the_named_nodes_key_passes_as_that_node() {
    let issue = || -> Vec<Keys> {
        keys::issue(&["a", "b", "c"].map(Party::Node))
            .unwrap()
            .iter()
            .map(|pem| Keys::from_pem(pem, &Listed::new()).unwrap())
            .collect()
    };
    let (ours, others) = (issue(), issue());
    let listener = Listener::bind("127.0.0.1:0", Some(ours[1].clone()), false).unwrap();
    let (address, (sender, mut arrivals)) = (
        listener.address.to_string(),
        tokio::sync::mpsc::channel::<Arrival>(1),
    );
    tokio::spawn(listener.serve(sender));
    let attempts = [
        (Some(&ours[0]), "b", true),
        (Some(&ours[2]), "b", false),
        (Some(&ours[0]), "c", false),
        (Some(&others[0]), "b", false),
        (None, "b", false),
    ];
    for (keys, receiver, passes) in attempts {
        let greeting = Hello::Link(hello());
        let screen = async {
            arrivals
                .recv()
                .await
                .unwrap()
                .greeting
                .and_then(|(connection, _)| Keys::check_sender(Some(&ours[1]), &connection, "a"))
        };
        let dialer = Dialer {
            keys: keys.cloned(),
            proxy: None,
        };
        let (dialed, screened) = tokio::join!(
            dialer.dial(&address, Party::Node(receiver), &greeting),
            screen
        );
        assert_eq!(screened.is_ok(), passes, "{screened:?}");
        assert_eq!(matches!(dialed, Ok((_, Answer::Refuse(_)))), keys.is_none());
    }
}

#[test]
fn listening_beyond_loopback_needs_keys_or_consent() {
    assert!(
        Listener::bind("0.0.0.0:0", None, false).is_err_and(|error| error.0.contains("--insecure"))
    );
}
