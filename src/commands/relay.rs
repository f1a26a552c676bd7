//! `dnewton relay`: a meeting place for agents that cannot dial each other.

use super::Exit;
use crate::process;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::listener::Listener;
use dnewton_proto::{relay, signals};

const MAX_LINKS: u64 = 2048;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  dnewton relay --listen 0.0.0.0:7800\n\nThe relay needs no key. It only accepts connections, and never opens one itself.\nIt runs until a signal stops it."
)]
pub struct Options {
    /// The address on which to accept agents
    #[arg(
        long,
        env = "DNEWTON_LISTEN",
        value_name = "ADDR",
        default_value = "127.0.0.1:7800"
    )]
    listen: String,
}

pub fn run(options: &Options, open_files: u64) -> Exit {
    process::runtime()?.block_on(async {
        let stop = signals::termination().map_err(process::system_failure)?;
        let listener = Listener::bind(&options.listen, None, true)?;
        Event::saying(Kind::Listening, listener.address.to_string()).emit();
        tokio::select! {
            () = relay::serve(listener, (open_files.saturating_sub(32) / 4).clamp(1, MAX_LINKS) as usize) => {}
            () = stop => {}
        }
        Ok(0)
    })
}
