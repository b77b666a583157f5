//! Runs the compiler within the limits of time and memory.

use std::io::{self, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use crate::front::Failure;
use crate::limits::Limits;
use crate::source::Diagnostic;

const MAX_OUTPUT_BYTES: usize = 128 << 20;
const MAX_MESSAGE_BYTES: u64 = 64 << 10;
const CHUNK_BYTES: u64 = 256 << 10;
const PERIOD: Duration = Duration::from_millis(10);
/// Most runs end sooner, and so pay for no measurement of memory.
const FIRST_MEASUREMENT: Duration = Duration::from_millis(40);
/// A compiler that is silent for this long waits for a pipe or a terminal.
const MAX_SILENCE: Duration = Duration::from_secs(30);

pub(super) struct Output {
    pub(super) succeeded: bool,
    pub(super) text: String,
    pub(super) messages: String,
}

/// `held` is the memory that earlier runs have left us with.
pub(super) fn run(
    mut command: Command,
    input: String,
    held: usize,
    limits: &Limits,
) -> Result<Output, Failure> {
    command.stdin(Stdio::piped());
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = (command.spawn()).map_err(|error| cannot_start(&command, &error))?;
    let (Some(mut stdin), Some(mut stdout), Some(mut stderr)) =
        (child.stdin.take(), child.stdout.take(), child.stderr.take())
    else {
        unreachable!("all three streams are piped");
    };
    // A compiler that stops reading says why on its standard error.
    thread::spawn(move || stdin.write_all(input.as_bytes()));
    let messages = thread::spawn(move || {
        let mut bytes = Vec::new();
        let _ = (&mut stderr)
            .take(MAX_MESSAGE_BYTES)
            .read_to_end(&mut bytes);
        let _ = io::copy(&mut stderr, &mut io::sink());
        bytes
    });
    let (sender, chunks) = mpsc::sync_channel(4);
    thread::spawn(move || {
        loop {
            let mut chunk = Vec::new();
            let length = (&mut stdout).take(CHUNK_BYTES).read_to_end(&mut chunk);
            if !matches!(length, Ok(1..)) || sender.send(chunk).is_err() {
                break;
            }
        }
    });
    let bytes = collect(&child, &chunks, held, limits).inspect_err(|_| stop(&mut child))?;
    let succeeded = child.wait().is_ok_and(|status| status.success());
    let lossy = |bytes: Vec<u8>| {
        String::from_utf8(bytes).unwrap_or_else(|it| String::from_utf8_lossy(it.as_bytes()).into())
    };
    Ok(Output {
        succeeded,
        text: lossy(bytes),
        messages: lossy(messages.join().unwrap_or_default()),
    })
}

fn collect(
    child: &Child,
    chunks: &Receiver<Vec<u8>>,
    held: usize,
    limits: &Limits,
) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    let mut last_output = Instant::now();
    let (mut next_measurement, mut compiler_bytes) = (last_output + FIRST_MEASUREMENT, 0);
    loop {
        match chunks.recv_timeout(PERIOD) {
            Ok(chunk) => {
                bytes.extend(chunk);
                last_output = Instant::now();
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Ok(bytes),
        }
        if Instant::now() >= next_measurement {
            compiler_bytes = family(child.id()).into_iter().map(private_bytes).sum();
            next_measurement = Instant::now() + PERIOD;
        }
        limits.check(held + bytes.len() + compiler_bytes)?;
        if held + bytes.len() > MAX_OUTPUT_BYTES {
            return Err(Diagnostic::new("the program is over 128 MiB after preprocessing").into());
        }
        if last_output.elapsed() > MAX_SILENCE {
            let error = Diagnostic::new("the C compiler has written nothing for 30 seconds");
            return Err(error.with_help("is a header a pipe or a device?").into());
        }
    }
}

fn cannot_start(command: &Command, error: &io::Error) -> Diagnostic {
    let name = command.get_program().to_string_lossy();
    let cause = match error.kind() {
        io::ErrorKind::NotFound => "there is no such program".to_owned(),
        _ => error.to_string(),
    };
    Diagnostic::new(format!("cannot run the C compiler `{name}`: {cause}"))
        .with_help("tmr preprocesses C with `$CC`, or `cc`: install GCC or Clang, or set CC")
}

/// Ends the compiler's driver and the programs that it has started.
fn stop(child: &mut Child) {
    #[cfg(unix)]
    for id in family(child.id()) {
        use rustix::process::{Pid, Signal, kill_process};
        if let Some(process) = Pid::from_raw(id as i32) {
            let _ = kill_process(process, Signal::KILL);
        }
    }
    let _ = child.kill();
    let _ = child.wait();
}

/// A process and its descendants. Where there is no `/proc`, only the process.
fn family(root: u32) -> Vec<u32> {
    let with_parent = |entry: std::fs::DirEntry| {
        let id: u32 = entry.file_name().to_str()?.parse().ok()?;
        let status = std::fs::read_to_string(entry.path().join("stat")).ok()?;
        let parent = status.rsplit_once(')')?.1.split_whitespace().nth(1)?;
        Some((id, parent.parse::<u32>().ok()?))
    };
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let processes: Vec<_> = entries.filter_map(with_parent).collect();
    let (mut family, mut next) = (vec![root], 0);
    while let Some(&parent) = family.get(next) {
        let children = processes.iter().filter(|it| it.1 == parent && it.0 != root);
        family.extend(children.map(|it| it.0));
        next += 1;
    }
    family
}

/// The resident memory of a process, without its code where the system tells that apart.
fn private_bytes(process: u32) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let field = |name| status.lines().find_map(|line| line.strip_prefix(name));
    let kibibytes = field("RssAnon:").or_else(|| field("VmRSS:"));
    let kibibytes = kibibytes.and_then(|it| it.split_whitespace().next()?.parse().ok());
    kibibytes.unwrap_or(0_usize) << 10
}
