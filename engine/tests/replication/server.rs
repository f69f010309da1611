//! A real S3 server on loopback.

use hyper_util::rt::TokioIo;
use s3s::{auth::SimpleAuth, service::S3ServiceBuilder};
use tempfile::TempDir;
use tokio::{net::TcpListener, runtime::Runtime};
use xudanu_engine::{Remote, S3Options};

pub const KEY_ID: &str = "LOOPBACKKEYID";
pub const SECRET: &str = "loopback-secret";

pub struct Server {
    _runtime: Runtime,
    pub folder: TempDir,
    pub endpoint: String,
}

impl Server {
    pub fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("bucket")).unwrap();
        let mut builder = S3ServiceBuilder::new(s3s_fs::FileSystem::new(folder.path()).unwrap());
        builder.set_auth(SimpleAuth::from_single(KEY_ID, SECRET));
        let service = builder.build();
        let runtime = Runtime::new().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        runtime.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                socket.set_nodelay(true).unwrap();
                let http = hyper::server::conn::http1::Builder::new();
                tokio::spawn(http.serve_connection(TokioIo::new(socket), service.clone()));
            }
        });
        Self { _runtime: runtime, folder, endpoint }
    }

    pub fn options(&self) -> S3Options {
        S3Options::new().endpoint(&self.endpoint)
    }

    pub fn remote(&self, url: &str) -> Remote {
        self.options().keys(KEY_ID, SECRET).open(url).unwrap()
    }
}
