//! The ceiling for the round rate: 30 tokio processes that only pass frames around the paper's
//! ring. Usage: `bare_loop ROUNDS FRAME_BYTES`. It prints rounds per second.

use std::error::Error;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::Instant;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

const NODES: usize = 30;

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| argument != "--bench")
        .collect();
    let number = |place: usize, default: usize| {
        arguments
            .get(place)
            .map_or(Ok(default), |text| text.parse())
    };
    let (rounds, bytes) = (number(0, 10_000)?, number(1, 106)?);
    if arguments.len() < 3 {
        return launch(rounds, bytes);
    }
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(runtime.spawn(node(rounds, bytes)))?
}

fn launch(rounds: usize, bytes: usize) -> Outcome<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args([&rounds.to_string(), &bytes.to_string(), "node"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let mut children = (0..NODES)
        .map(|_| command.spawn())
        .collect::<Result<Vec<_>, _>>()?;
    let mut outputs: Vec<_> = children
        .iter_mut()
        .filter_map(|child| child.stdout.take())
        .map(|output| BufReader::new(output).lines())
        .collect();
    let mut next_lines = || {
        outputs
            .iter_mut()
            .filter_map(Iterator::next)
            .collect::<Result<Vec<String>, _>>()
    };
    let addresses = next_lines()?;
    for (index, child) in children.iter_mut().enumerate() {
        let mut input = child.stdin.take().ok_or("a node has no stdin")?;
        writeln!(
            input,
            "{} {}",
            addresses[(index + 1) % NODES],
            addresses[(index + NODES - 2) % NODES]
        )?;
    }
    let seconds = next_lines()?
        .iter()
        .map(|line| line.parse())
        .collect::<Result<Vec<f64>, _>>()?;
    children
        .iter_mut()
        .try_for_each(|child| child.wait().map(drop))?;
    println!(
        "{}",
        rounds as f64 / seconds.into_iter().fold(0.0, f64::max)
    );
    Ok(())
}

async fn node(rounds: usize, bytes: usize) -> Outcome<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?);
    let mut peers = String::new();
    std::io::stdin().read_line(&mut peers)?;
    let mut outgoing = Vec::new();
    for peer in peers.split_whitespace() {
        let stream = TcpStream::connect(peer).await?;
        stream.set_nodelay(true)?;
        outgoing.push(stream);
    }
    // A buffer larger than a frame lets one read tell that the socket is drained.
    let mut incoming =
        [listener.accept().await?.0, listener.accept().await?.0].map(tokio::io::BufReader::new);
    let (mut frame, start) = (vec![0; bytes], Instant::now());
    for _ in 0..rounds {
        for stream in &mut outgoing {
            stream.write_all(&frame).await?;
        }
        for stream in &mut incoming {
            stream.read_exact(&mut frame).await?;
        }
    }
    println!("{}", start.elapsed().as_secs_f64());
    Ok(())
}
