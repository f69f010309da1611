//! A client of CXDB's binary protocol, and a running `xudanu-cxdb`, for tests and benchmarks.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
    path::Path,
    process::{Child, Command, ExitStatus, Stdio},
    time::Duration,
};

/// The program, listening on loopback. Dropping it kills it.
#[derive(Debug)]
pub struct Server {
    /// Its process.
    pub process: Child,
    /// The address of the binary protocol.
    pub binary: SocketAddr,
    /// The address of the HTTP API.
    pub http: SocketAddr,
}

impl Server {
    /// Starts `program` on free ports, and waits until it listens.
    pub fn start(program: &Path, store: &Path, flags: &[&str]) -> io::Result<Self> {
        let mut command = Command::new(program);
        command.arg(store).args(["--bind", "127.0.0.1:0", "--http-bind", "127.0.0.1:0"]);
        let mut process = command.args(flags).stdout(Stdio::piped()).spawn()?;
        let line = process.stdout.take().and_then(|out| BufReader::new(out).lines().next());
        let addresses = line.and_then(|line| {
            let line = line.ok()?;
            let (binary, http) = line.strip_prefix("listening on ")?.split_once(" and http://")?;
            Some((binary.parse().ok()?, http.parse().ok()?))
        });
        match addresses {
            Some((binary, http)) => Ok(Self { process, binary, http }),
            None => Err(io::Error::other(format!("the server ended: {}", process.wait()?))),
        }
    }

    /// A new connection, which has sent nothing.
    pub fn connect(&self) -> io::Result<Client> {
        let socket = TcpStream::connect(self.binary)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(Duration::from_secs(120)))?;
        Ok(Client(BufReader::new(socket)))
    }

    /// Sends SIGTERM, and waits for the end.
    pub fn stop(mut self) -> io::Result<ExitStatus> {
        let pid = rustix::process::Pid::from_child(&self.process);
        rustix::process::kill_process(pid, rustix::process::Signal::TERM)?;
        self.process.wait()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}

/// Why a request failed.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The server sent an ERROR frame, with this code and detail.
    #[error("error {0}: {1}")]
    Refused(u32, String),
    /// The connection failed, or the reply is too short.
    #[error(transparent)]
    Io(#[from] io::Error),
}

type Result<T> = std::result::Result<T, Failure>;

/// Where a context stands. For an append, `turn` is the turn that it gave.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(missing_docs, reason = "the protocol's own terms")]
pub struct Head {
    pub context: u64,
    pub turn: u64,
    pub depth: u32,
}

/// A turn, from GET_LAST.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "the protocol's own terms")]
pub struct Turn {
    pub id: u64,
    pub parent: u64,
    pub depth: u32,
    pub type_id: String,
    pub version: u32,
    pub len: u32,
    pub hash: [u8; 32],
    pub payload: Vec<u8>,
}

/// The fields of APPEND_TURN.
#[derive(Clone)]
#[expect(missing_docs, reason = "the protocol's own terms")]
pub struct Append<'a> {
    pub context: u64,
    pub parent: u64,
    pub type_id: &'a str,
    pub version: u32,
    pub compression: u32,
    pub len: u32,
    pub hash: [u8; 32],
    pub payload: &'a [u8],
    pub key: &'a [u8],
    pub tree: Option<[u8; 32]>,
}

impl<'a> Append<'a> {
    /// Version 1 of the type `T`, on the context's head.
    pub fn new(context: u64, payload: &'a [u8]) -> Self {
        Self {
            context,
            parent: 0,
            type_id: "T",
            version: 1,
            compression: 0,
            len: payload.len() as u32,
            hash: blake3::hash(payload).into(),
            payload,
            key: &[],
            tree: None,
        }
    }

    /// The whole frame.
    pub fn frame(&self) -> Vec<u8> {
        let fields = [
            &self.context.to_le_bytes()[..],
            &self.parent.to_le_bytes(),
            &counted(self.type_id.as_bytes()),
            &[self.version, 1, self.compression, self.len].map(u32::to_le_bytes).concat(),
            &self.hash,
            &counted(self.payload),
            &counted(self.key),
            self.tree.as_ref().map_or(&[], |tree| tree),
        ];
        frame(5, self.tree.is_some().into(), &fields.concat())
    }
}

fn counted(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

/// A frame with the request id 7.
pub fn frame(kind: u16, flags: u16, body: &[u8]) -> Vec<u8> {
    let len = (body.len() as u32).to_le_bytes();
    [&len[..], &kind.to_le_bytes(), &flags.to_le_bytes(), &7_u64.to_le_bytes(), body].concat()
}

fn array<const N: usize>(from: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    from.read_exact(&mut bytes).map(|()| bytes)
}

fn u32_in(from: &mut impl Read) -> io::Result<u32> {
    array(from).map(u32::from_le_bytes)
}

fn u64_in(from: &mut impl Read) -> io::Result<u64> {
    array(from).map(u64::from_le_bytes)
}

fn counted_in(from: &mut &[u8]) -> io::Result<Vec<u8>> {
    let len = u32_in(from)? as usize;
    Ok(from.split_off(..len).ok_or(io::ErrorKind::UnexpectedEof)?.to_vec())
}

/// One connection.
pub struct Client(pub BufReader<TcpStream>);

impl Client {
    /// Sends any bytes.
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.get_mut().write_all(bytes)
    }

    /// The body of the next reply.
    pub fn receive(&mut self) -> Result<Vec<u8>> {
        let header: [u8; 16] = array(&mut self.0)?;
        let mut body = vec![0; u32_in(&mut &header[..])? as usize];
        self.0.read_exact(&mut body)?;
        if header[4..6] != [255, 0] {
            return Ok(body);
        }
        let from = &mut &body[..];
        Err(Failure::Refused(u32_in(from)?, String::from_utf8_lossy(&counted_in(from)?).into()))
    }

    /// One request, and the body of its reply.
    pub fn call(&mut self, kind: u16, body: &[u8]) -> Result<Vec<u8>> {
        self.send(&frame(kind, 0, body))?;
        self.receive()
    }

    /// The next reply, which starts with a head.
    pub fn receive_head(&mut self) -> Result<Head> {
        let reply = self.receive()?;
        let from = &mut &reply[..];
        Ok(Head { context: u64_in(from)?, turn: u64_in(from)?, depth: u32_in(from)? })
    }

    fn call_for_head(&mut self, kind: u16, id: u64) -> Result<Head> {
        self.send(&frame(kind, 0, &id.to_le_bytes()))?;
        self.receive_head()
    }

    /// HELLO; returns the session's id.
    pub fn hello(&mut self, tag: &str) -> Result<u64> {
        let body = [&[1, 0], &(tag.len() as u16).to_le_bytes(), tag.as_bytes(), &[0; 4]].concat();
        Ok(u64_in(&mut &self.call(1, &body)?[..])?)
    }

    /// CTX_CREATE of an empty context; returns its id.
    pub fn create(&mut self) -> Result<u64> {
        Ok(self.call_for_head(2, 0)?.context)
    }

    /// CTX_FORK.
    pub fn fork(&mut self, turn: u64) -> Result<Head> {
        self.call_for_head(3, turn)
    }

    /// GET_HEAD.
    pub fn head(&mut self, context: u64) -> Result<Head> {
        self.call_for_head(4, context)
    }

    /// APPEND_TURN.
    pub fn append(&mut self, append: &Append<'_>) -> Result<Head> {
        self.send(&append.frame())?;
        self.receive_head()
    }

    /// GET_LAST.
    pub fn last(&mut self, context: u64, limit: u32, with_payloads: bool) -> Result<Vec<Turn>> {
        let numbers = [limit, with_payloads.into()].map(u32::to_le_bytes).concat();
        let reply = self.call(6, &[&context.to_le_bytes()[..], &numbers].concat())?;
        let from = &mut &reply[..];
        let count = u32_in(from)?;
        let turn = |_| {
            Ok(Turn {
                id: u64_in(from)?,
                parent: u64_in(from)?,
                depth: u32_in(from)?,
                type_id: String::from_utf8_lossy(&counted_in(from)?).into(),
                version: u32_in(from)?,
                // After the encoding and the compression.
                len: array::<8>(from).and_then(|_| u32_in(from))?,
                hash: array(from)?,
                payload: counted_in(from)?,
            })
        };
        (0..count).map(turn).collect()
    }

    /// GET_BLOB.
    pub fn blob(&mut self, hash: [u8; 32]) -> Result<Vec<u8>> {
        Ok(counted_in(&mut &self.call(9, &hash)?[..])?)
    }

    /// ATTACH_FS.
    pub fn attach(&mut self, turn: u64, tree: [u8; 32]) -> Result<()> {
        self.call(10, &[&turn.to_le_bytes()[..], &tree].concat()).map(drop)
    }

    /// PUT_BLOB; returns its hash, and whether it was new.
    pub fn put_blob(&mut self, bytes: &[u8]) -> Result<([u8; 32], bool)> {
        let reply =
            self.call(11, &[&blake3::hash(bytes).as_bytes()[..], &counted(bytes)].concat())?;
        let from = &mut &reply[..];
        Ok((array(from)?, array(from)? == [1]))
    }
}
