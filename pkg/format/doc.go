// Package format defines the bytes of books and stores, and its comments are the
// specification. It only encodes and decodes: it does no I/O, keeps no state and imports no
// other package of mse.
//
// A book holds metadata. Its journals lie at the end, so that a resize moves no
// table:
//
//	+------------+------------+---------+-----+---------+-------------+-------------+
//	| superblock | superblock | group 0 | ... | group n | journals, A | journals, B |
//	+------------+------------+---------+-----+---------+-------------+-------------+
//	0            64 KiB       68 KiB                                             size
//
// A group is 2048 [Quickslot] records, followed by the 2048 [Slot] records with the same
// numbers. Each object takes a chain of slots. The chain's first quickslot locates the
// object's head record ([Head]) in a store. Each further quickslot locates at most one chunk,
// which is a run of the body's pages (see [Description.PageChecksum]). The quickslots alone
// therefore say which objects exist and which space is free. The slots hold a copy of the
// object's [Description], so that it can be read without the store.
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
// Integers are little-endian. Every record has an xxh3 checksum that is seeded with the
// record's position or identity, so a record in the wrong position fails like a damaged
// record. The seed also covers the book's random UID, except in superblocks and store headers,
// which must be read to learn the UID.
//
// The format asks two things of a device: that it honours a flush, and that a power cut leaves
// each 512-byte sector either wholly old or wholly new.
//
// Bytes and bits that no comment names are written as zeros. Giving them a meaning, or adding
// a field or an [Operation], needs a feature flag or a new [Version].
package format

// Version is the format that this package reads and writes.
const Version = 1
