#![no_main]

use dnewton_proto::codec;
use dnewton_proto::control::{FromAgent, ToAgent};
use dnewton_proto::handshake::{self, Answer, Hello};
use dnewton_proto::link::{self, Frame};
use dnewton_solver::collective::Message;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let body = codec::split_frame(bytes, 1 << 16)
        .ok()
        .flatten()
        .map_or(bytes, |(body, _)| body);
    let mut message = Message::default();
    if let Ok(Frame::Data { .. }) = link::decode(body, &mut message) {
        assert!(message.is_finite());
    }
    let _ = (
        handshake::decode::<Hello>(body),
        handshake::decode::<Answer>(body),
        codec::decode::<ToAgent>(body),
    );
    if let Ok(FromAgent::Events(events)) = codec::decode(body) {
        events.iter().for_each(|event| drop(event.line()));
    }
});
