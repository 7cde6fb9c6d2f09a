// Package format defines the bytes of books and stores. Its comments are the
// specification. It does no I/O.
//
// A book holds metadata. Its journals lie at the end, so that a resize moves no
// table:
//
//	+------------+------------+---------+-----+---------+-------------+-------------+
//	| superblock | superblock | group 0 | ... | group n | journals, A | journals, B |
//	+------------+------------+---------+-----+---------+-------------+-------------+
//	0            64 KiB       68 KiB                                             size
//
// A group is 2048 [Quickslot] records and then the 2048 [Slot] records with the
// same numbers. An object takes a chain of slots. Its first quickslot locates
// its [Head] in a store, and each further one locates at most one chunk, which
// is a run of pages (see [PageChecksum]). So the quickslots alone say which
// objects exist and which space is free. The slots hold the object's
// [Description], for readers that have the book but not the store.
//
// Changes reach the tables through the slot journal, a ring of frames (see
// [Frame]). Bans reach the ban journal the same way (see [BanList]). Both are
// written twice, so that one bad block loses nothing.
//
// A store holds payload, packed without regard to blocks:
//
//	+--------+--------+-------------------------------+
//	| header | header | heads, chunks and holes       |
//	+--------+--------+-------------------------------+
//	0        8 KiB    12 KiB                       size
//
// Integers are little-endian. Every record has an xxh3 checksum, seeded with the
// record's place or identity, so that a record from elsewhere is as invalid as a
// damaged one. The seed also covers the book's random UID, except in superblocks
// and store headers, which state it. The only things asked of a device are that it
// honours a flush, and that a power cut leaves each 512-byte sector old or new.
//
// Bytes and bits that no comment names are written as zeros. To give them a meaning,
// or to add a field or an [Operation], takes a feature flag or a new [Version].
package format

// Version is the format that this package reads and writes.
const Version = 1
