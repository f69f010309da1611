use std::{
    hash::{DefaultHasher, Hash, Hasher},
    io::{self, ErrorKind},
    panic::Location,
    sync::Arc,
};

use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};
use xudanu_recovery::disk::{Disk, File};

use super::{
    Coverage,
    media::{Inode, Media, folder_of},
};

/// A place in the source that syncs: its file and line.
pub type SyncSite = (&'static str, u32);

/// What goes wrong with a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It fails with EIO. A write may have been made in part, and a sync too.
    Io,
    /// The same with ENOSPC, and so do all later writes until [`SimDisk::heal`].
    Full,
    /// The process dies in it. What it wrote stays in the page cache.
    Kill,
}

#[derive(Debug)]
struct Machine {
    media: Media,
    rng: Rng,
    /// Handles of earlier processes fail.
    process: u64,
    locked: bool,
    calls: u64,
    /// The call that is to go wrong.
    planned: Option<(u64, Fault)>,
    /// How many more bytes can be written, once that is limited.
    room: Option<usize>,
    /// How many bytes the files can have together, once that is limited.
    capacity: Option<usize>,
    /// A file, and the bytes of it that cannot be read.
    bad_bytes: Option<(usize, std::ops::Range<u64>)>,
    /// Whether writes come out wrong without saying so.
    garbles: bool,
    /// The last of the ids that were counted out instead of drawn.
    counted: Option<u8>,
    omitted: Option<SyncSite>,
    /// The chance in a hundred that the state before a change is kept as a crash state.
    sampling: u8,
    crash_states: Vec<Media>,
    bytes_read: u64,
    coverage: Coverage,
}

/// One process's way to a simulated disk.
#[derive(Clone, Debug)]
pub struct SimDisk {
    machine: Arc<Mutex<Machine>>,
    process: u64,
}

impl SimDisk {
    /// A disk that holds `media`.
    pub fn new(media: Media, seed: u64) -> Self {
        let machine = Machine {
            media,
            rng: Rng::with_seed(seed),
            process: 0,
            locked: false,
            calls: 0,
            planned: None,
            room: None,
            capacity: None,
            bad_bytes: None,
            garbles: false,
            counted: None,
            omitted: None,
            sampling: 0,
            crash_states: Vec::new(),
            bytes_read: 0,
            coverage: Coverage::default(),
        };
        Self { machine: Arc::new(Mutex::new(machine)), process: 0 }
    }

    /// Keeps a crash state before so many in a hundred changes, and leaves out one sync.
    pub fn sampled(self, sampling: u8, omitted: Option<SyncSite>) -> Self {
        let mut machine = self.machine.lock();
        machine.sampling = sampling;
        machine.omitted = omitted;
        drop(machine);
        self
    }

    /// Gives out eight bytes of 0x11, then of 0x22 and so on, in the place of random ones.
    pub fn count_ids(&self) {
        self.machine.lock().counted = Some(0);
    }

    /// What it holds now.
    pub fn media(&self) -> Media {
        self.machine.lock().media.clone()
    }

    /// One of the states that a power cut could leave now.
    pub fn power_cut(&self) -> Media {
        let machine = &mut *self.machine.lock();
        machine.media.after_power_cut(&mut machine.rng)
    }

    /// The crash states that were kept since the last call.
    pub fn take_crash_states(&self) -> Vec<Media> {
        std::mem::take(&mut self.machine.lock().crash_states)
    }

    /// Kills this process, and returns the next.
    pub fn restart(&self) -> Self {
        let mut machine = self.machine.lock();
        machine.process += 1;
        machine.locked = false;
        Self { machine: self.machine.clone(), process: machine.process }
    }

    /// Whether this process was killed.
    pub fn is_dead(&self) -> bool {
        self.machine.lock().process != self.process
    }

    /// Has the call after the next `calls` go wrong.
    pub fn plan(&self, calls: u64, fault: Fault) {
        let mut machine = self.machine.lock();
        machine.planned = Some((machine.calls + calls + 1, fault));
    }

    /// Lets only so many more bytes be written.
    pub fn leave_room(&self, bytes: usize) {
        self.machine.lock().room = Some(bytes);
    }

    /// Lets the files grow by only so many bytes together. What is removed makes room again.
    pub fn limit_growth(&self, bytes: usize) {
        let mut machine = self.machine.lock();
        machine.capacity = Some(machine.media.used() + bytes);
    }

    /// Makes one byte of a file unreadable.
    pub fn spoil_sector(&self, name: &str, offset: u64) {
        let mut machine = self.machine.lock();
        machine.bad_bytes = Some((machine.media.names[name], offset..offset + 1));
    }

    /// Makes a whole file unreadable while `job` runs.
    pub fn without_file<T>(&self, name: &str, job: impl FnOnce() -> T) -> T {
        let inode = self.machine.lock().media.names[name];
        self.machine.lock().bad_bytes = Some((inode, 0..u64::MAX));
        let outcome = job();
        self.machine.lock().bad_bytes = None;
        outcome
    }

    /// Has every large write store noise, and report success.
    pub fn garble_writes(&self) {
        self.machine.lock().garbles = true;
    }

    /// Ends all faults.
    pub fn heal(&self) {
        let mut machine = self.machine.lock();
        machine.planned = None;
        machine.room = None;
        machine.garbles = false;
        machine.capacity = None;
    }

    /// The calls so far, and the bytes that they read.
    pub fn activity(&self) -> (u64, u64) {
        let machine = self.machine.lock();
        (machine.calls, machine.bytes_read)
    }

    /// What has happened on it.
    pub fn coverage(&self) -> Coverage {
        self.machine.lock().coverage.clone()
    }

    /// Starts a call. Unless the process is dead already, it may have part of its effect.
    fn call(
        &self,
        what: impl Hash,
        changes: bool,
    ) -> io::Result<(MutexGuard<'_, Machine>, io::Result<()>)> {
        let mut guard = self.machine.lock();
        let machine = &mut *guard;
        if machine.process != self.process {
            return Err(io::Error::other("the process is dead"));
        }
        let mut hasher = DefaultHasher::new();
        (machine.coverage.trace, what).hash(&mut hasher);
        machine.coverage.trace = hasher.finish();
        machine.calls += 1;
        if changes && machine.rng.u8(..100) < machine.sampling {
            machine.crash_states.push(machine.media.after_power_cut(&mut machine.rng));
        }
        let fault =
            machine.planned.take_if(|(call, _)| *call == machine.calls).map(|(_, fault)| fault);
        machine.coverage.faults += u64::from(fault.is_some());
        match fault {
            Some(Fault::Full) => machine.room = Some(0),
            Some(Fault::Kill) => (machine.process, machine.locked) = (machine.process + 1, false),
            Some(Fault::Io) | None => {}
        }
        let outcome = fault.map_or(Ok(()), |fault| {
            Err(io::Error::from_raw_os_error(if fault == Fault::Full { 28 } else { 5 }))
        });
        Ok((guard, outcome))
    }

    /// A call that has all of its effect or none.
    fn atomic(&self, what: impl Hash, changes: bool) -> io::Result<MutexGuard<'_, Machine>> {
        self.call(what, changes).and_then(|(machine, outcome)| outcome.map(|()| machine))
    }
}

impl Machine {
    fn inode(&self, name: &str) -> io::Result<usize> {
        self.media.names.get(name).copied().ok_or(ErrorKind::NotFound.into())
    }

    fn unused(&self) -> Option<usize> {
        self.capacity.map(|capacity| capacity.saturating_sub(self.media.used()))
    }

    fn syncs_at(&mut self, caller: &'static Location<'static>) -> bool {
        let site = (caller.file(), caller.line());
        self.coverage.sync_sites.insert(site);
        self.omitted != Some(site)
    }
}

#[derive(Debug)]
struct Lock(SimDisk);

impl xudanu_recovery::disk::Lock for Lock {}

impl Drop for Lock {
    fn drop(&mut self) {
        let mut machine = self.0.machine.lock();
        machine.locked &= machine.process != self.0.process;
    }
}

impl Disk for SimDisk {
    fn open(&self, name: &str, writable: bool) -> io::Result<Arc<dyn File>> {
        let inode = self.atomic(("open", name), false)?.inode(name)?;
        Ok(Arc::new(SimFile { disk: self.clone(), inode, writable }))
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let media = &mut self.atomic(("create", name), true)?.media;
        let inode = media.inodes.len();
        media.inodes.push(Inode::default());
        media.relink(vec![(name.into(), Some(inode))]);
        Ok(Arc::new(SimFile { disk: self.clone(), inode, writable: true }))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut machine = self.atomic(("rename", from), true)?;
        let inode = machine.inode(from)?;
        machine.media.relink(vec![(from.into(), None), (to.into(), Some(inode))]);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let mut machine = self.atomic(("remove", name), true)?;
        machine.inode(name).map(|_| machine.media.relink(vec![(name.into(), None)]))
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let machine = self.atomic(("list", folder), false)?;
        let names = machine.media.names.keys().map(|name| folder_of(name));
        Ok(names.filter(|(parent, _)| *parent == folder).map(|(_, name)| name.into()).collect())
    }

    fn sync_folder(&self, folder: &str) -> io::Result<()> {
        let mut machine = self.atomic(("sync", folder), true)?;
        if machine.syncs_at(Location::caller()) {
            machine.media.sync_folder(folder);
        }
        Ok(())
    }

    fn lock(&self) -> io::Result<Box<dyn xudanu_recovery::disk::Lock>> {
        if std::mem::replace(&mut self.atomic("lock", false)?.locked, true) {
            return Err(ErrorKind::WouldBlock.into());
        }
        Ok(Box::new(Lock(self.clone())))
    }

    fn free_space(&self) -> io::Result<u64> {
        let machine = self.atomic("space", false)?;
        Ok(machine.room.or(machine.unused()).map_or(u64::MAX, |room| room as u64))
    }

    fn random(&self) -> io::Result<[u8; 8]> {
        let mut machine = self.machine.lock();
        machine.counted = machine.counted.map(|last| last + 0x11);
        Ok(machine.counted.map_or(machine.rng.u64(..).to_le_bytes(), |byte| [byte; 8]))
    }
}

#[derive(Debug)]
struct SimFile {
    disk: SimDisk,
    inode: usize,
    writable: bool,
}

impl File for SimFile {
    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        let mut machine = self.disk.atomic(("read", self.inode, offset), false)?;
        if machine.bad_bytes.as_ref().is_some_and(|(inode, bad)| {
            *inode == self.inode && bad.start < offset + into.len() as u64 && offset < bad.end
        }) {
            return Err(io::Error::from_raw_os_error(5));
        }
        machine.bytes_read += into.len() as u64;
        let bytes = machine.media.inodes[self.inode].cached.get(offset as usize..);
        into.copy_from_slice(
            bytes.and_then(|rest| rest.get(..into.len())).ok_or(ErrorKind::UnexpectedEof)?,
        );
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        assert!(self.writable, "a file that was opened for reading is written");
        let (mut machine, outcome) =
            self.disk.call(("write", self.inode, offset, bytes.len()), true)?;
        let len = if outcome.is_ok() { bytes.len() } else { machine.rng.usize(..=bytes.len()) };
        let fits = machine.room.map_or(len, |room| room.min(len));
        let size = machine.media.inodes[self.inode].cached.len();
        let reach = machine.unused().map_or(usize::MAX, |unused| size + unused);
        let fits = fits.min(reach.saturating_sub(offset as usize));
        machine.room = machine.room.map(|room| room - fits);
        let noise =
            (machine.garbles && fits > 4096).then(|| crate::words::bytes(&mut machine.rng, fits));
        if fits > 0 {
            machine.media.inodes[self.inode]
                .write(offset as usize, noise.as_deref().unwrap_or(&bytes[..fits]));
        }
        outcome.and(if fits < len { Err(io::Error::from_raw_os_error(28)) } else { Ok(()) })
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.atomic(("size", self.inode), false)?.media.inodes[self.inode].cached.len()
            as u64)
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        Arc::make_mut(
            &mut self.disk.atomic(("truncate", self.inode), true)?.media.inodes[self.inode].cached,
        )
        .truncate(len as usize);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let (mut guard, outcome) = self.disk.call(("sync", self.inode), true)?;
        let machine = &mut *guard;
        if machine.syncs_at(Location::caller()) && machine.process == self.disk.process {
            machine.media.inodes[self.inode].sync(|| outcome.is_ok() || machine.rng.bool());
        }
        outcome
    }

    fn map(&self) -> io::Result<xudanu_recovery::disk::Mapping> {
        struct Mapped(Arc<Vec<u8>>);
        impl AsRef<[u8]> for Mapped {
            fn as_ref(&self) -> &[u8] {
                &self.0
            }
        }
        Ok(Box::new(Mapped(
            self.disk.atomic(("map", self.inode), false)?.media.inodes[self.inode].cached.clone(),
        )))
    }
}
