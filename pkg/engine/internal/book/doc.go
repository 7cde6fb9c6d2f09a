// Package book runs one book: it keeps the index of the book's objects in memory,
// and makes each change to the index durable.
//
// A change takes effect in the [Index] at once, and joins the pending batch in the
// same order. The [Committer] takes that batch, syncs the stores that have its new
// payload, writes it to the journal, and only then lets the stores reuse the space
// that it frees. So after a crash the journal never points to payload that is
// missing or overwritten.
//
// # What the package may touch
//
// It owns the book's device, which it writes only through a ledger.Writer, and the
// space map and eviction policy of each store. It reads and syncs the stores, but the
// caller opens them, appends to them and closes them. Calls go one way: the cleaner
// (package reserve) calls the book, and both call the store.
//
// # Parts
//
// [Book] puts these together. No part points back to it, and each calls only the
// parts that are listed below it.
//
//	housekeeper   expires objects, saves tiers and frees slots in the background
//	tagLoader     reads the tags of the recovered objects after a start
//	Committer     writes the pending batch to the journal, and runs checkpoints
//	Index         finds, inserts, moves and removes objects
//	BanList       the bans that no sweep has applied yet
//	pendingBatch  the changes that wait for a commit
//	slotTable     the index's entries; it knows nothing of locks or the journal
//	slotAllocator chooses the slots of new objects
//
// # Lock order
//
// tagLoader.mu, then Index.mu or BanList.mu, then pendingBatch.mu, then the lock of a
// store.Space. None is held during I/O, so a drive that hangs blocks no lookup.
// [Index.Live], [Index.State] and [Index.Touch] serve memory hits, and take no lock.
package book
