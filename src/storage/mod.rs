//! Finding files, and reading their footers.
//!
//! [`stores`] reaches disks, buckets and web servers. [`location`] lists the files that a path or a
//! glob names, with [`walk`] on a disk, and [`footer`] reads and caches what each says of itself.
//!
//! May import: `error`, `schema`.

pub(crate) mod footer;
pub(crate) mod location;
pub(crate) mod stores;
pub(crate) mod walk;
