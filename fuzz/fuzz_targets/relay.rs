#![no_main]

use dnewton_proto::relay::Ticket;

libfuzzer_sys::fuzz_target!(|greeting: &[u8]| {
    if let Some(ticket) = Ticket::parse(greeting) {
        assert_eq!(ticket.greeting(), greeting);
    }
});
