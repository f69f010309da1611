//! A proxy on loopback that throttles, resets and refuses, in front of a real S3 server.

use std::{
    collections::{HashSet, VecDeque},
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::Arc,
    thread,
    time::Duration,
};

use parking_lot::Mutex;
use xudanu_engine::{Options, Remote, S3Options};

use crate::{server::*, support::*};

#[derive(Clone, Copy, Debug)]
enum Trouble {
    None,
    Reset,
    /// The server carries the request out, and its reply never comes.
    ReplyLost,
    /// Half of the reply comes.
    ReplyCut,
    Silence,
    Status(u16, &'static str),
}

#[derive(Default)]
struct Link {
    /// What happens to the next requests.
    plan: Mutex<VecDeque<Trouble>>,
    /// After that, what happens to every other attempt at each request.
    habit: Mutex<Option<Trouble>>,
    troubled: Mutex<HashSet<String>>,
    /// The time for 16 KiB. All connections share it, by this lock.
    pace: Mutex<Duration>,
}

impl Link {
    fn start(server: &Server, timeout: Duration) -> (Arc<Self>, Remote) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let link = Arc::new(Self::default());
        let (shared, target) = (link.clone(), server.endpoint.replace("http://", ""));
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (link, target) = (shared.clone(), target.clone());
                thread::spawn(move || link.relay(&client, &target));
            }
        });
        let options = S3Options::new().endpoint(&endpoint).keys(KEY_ID, SECRET).timeout(timeout);
        (link, options.open("s3://bucket").unwrap())
    }

    fn copy(&self, mut from: impl Read, mut to: impl Write) -> io::Result<()> {
        while io::copy(&mut from.by_ref().take(16 << 10), &mut to)? == 16 << 10 {
            thread::sleep(*self.pace.lock());
        }
        Ok(())
    }

    fn trouble_for(&self, request: &str) -> Trouble {
        let mut troubled = self.troubled.lock();
        let is_first = !troubled.remove(request) && troubled.insert(request.into());
        let habit = self.habit.lock().filter(|trouble| {
            // Only an upload can stall.
            is_first && (request.starts_with("PUT") || !matches!(trouble, Trouble::Status(400, _)))
        });
        self.plan.lock().pop_front().or(habit).unwrap_or(Trouble::None)
    }

    /// Serves one request, and closes the connection.
    fn relay(&self, mut client: &TcpStream, target: &str) -> io::Result<()> {
        let mut reader = BufReader::new(client);
        let mut head = String::new();
        while reader.read_line(&mut head)? > 2 {}
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let length = length.map_or(0, |length| length.parse().unwrap());
        let mut request = head.replacen("\r\n", "\r\nconnection: close\r\n", 1).into_bytes();
        let whole = request.len() as u64 + length;
        self.copy(reader.take(length), &mut request)?;
        let trouble = self.trouble_for(head.lines().next().unwrap_or_default());
        let mut reply = Vec::new();
        match trouble {
            _ if (request.len() as u64) < whole => {}
            Trouble::Reset => {}
            Trouble::Silence => drop(client.read(&mut [0])?),
            Trouble::Status(status, code) => {
                let body = format!("<Error><Code>{code}</Code></Error>");
                let head = format!("connection: close\r\ncontent-length: {}", body.len());
                write!(reply, "HTTP/1.1 {status} {code}\r\n{head}\r\n\r\n{body}")?;
            }
            Trouble::None | Trouble::ReplyLost | Trouble::ReplyCut => {
                let mut server = TcpStream::connect(target)?;
                server.write_all(&request)?;
                server.read_to_end(&mut reply)?;
            }
        }
        match trouble {
            Trouble::ReplyLost => Ok(()),
            Trouble::ReplyCut => client.write_all(&reply[..reply.len() / 2]),
            _ => self.copy(&reply[..], client),
        }
    }
}

#[test]
fn every_operation_gets_through_when_every_other_request_fails() {
    let try_with = |trouble| {
        let server = Server::start();
        // A short time-out is only for waiting out silence: a busy machine could reach it too.
        let is_silent = matches!(trouble, Trouble::Silence);
        let timeout = Duration::from_millis(if is_silent { 700 } else { 30_000 });
        let (link, remote) = Link::start(&server, timeout);
        if is_silent {
            link.plan.lock().extend([trouble, Trouble::None].repeat(4));
        } else {
            *link.habit.lock() = Some(trouble);
        }
        let a = store(1);
        let blob = save_blob(&a, "photo", &noise(1, 9_000));
        assert_eq!(a.push(&remote).unwrap().commits, 1);
        assert!(blob_bytes(&clone(2, &remote), blob) == noise(1, 9_000));
        a.backup_to(&remote).unwrap();
        assert_same(&a, &Options::new().open_backup(&remote).unwrap());
    };
    let troubles = [
        Trouble::Reset,
        Trouble::ReplyLost,
        Trouble::ReplyCut,
        Trouble::Silence,
        Trouble::Status(400, "RequestTimeout"),
        Trouble::Status(503, "SlowDown"),
    ];
    thread::scope(|scope| {
        for trouble in troubles {
            let named = thread::Builder::new().name(format!("{trouble:?}"));
            named.spawn_scoped(scope, move || try_with(trouble)).unwrap();
        }
    });
}

#[test]
fn a_server_that_is_busy_for_seconds_is_waited_for() {
    let server = Server::start();
    let (link, remote) = Link::start(&server, Duration::from_secs(5));
    link.plan.lock().extend([Trouble::Status(503, "SlowDown"); 6]);
    let (a, start) = (store(1), std::time::Instant::now());
    put(&a, "page", "text");
    assert_eq!(a.push(&remote).unwrap().commits, 1);
    assert!(start.elapsed() > Duration::from_millis(1500), "it did not back off");
}

#[test]
fn a_link_on_which_one_object_takes_longer_than_the_timeout_makes_progress() {
    let server = Server::start();
    let (link, remote) = Link::start(&server, Duration::from_millis(1500));
    *link.pace.lock() = Duration::from_millis(7);
    let a = store(1);
    let blob = save_blob(&a, "film", &noise(1, 9 << 20));
    a.push(&remote).unwrap();
    assert!(blob_bytes(&clone(2, &remote), blob) == noise(1, 9 << 20));
}
